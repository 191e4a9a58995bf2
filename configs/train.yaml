defaults:
  - _self_
  - _sweep
  - data: photographs
  - physics: blur
  - noise: poisson
  - method: deq_md
  - trainer: cpu
  - logger: csv
  - experiment: quick
  - cluster: null
  - search: null

seed: 0
output_dir: null  # by default a new folder under outputs/; a folder with a last checkpoint resumes
init: null        # weights to start from: a shipped name or a checkpoint
resume: null      # a last.ckpt of another folder, to continue here
trust: false

module:
  _target_: recon.training.ReconstructionModule

optimizer:
  lr: 2e-3
  matrix_lr: 1e-2
  settings_lr: 1e-2
  weight_decay: 0.05
  clip: 1.0
  warmup_steps: 30
  total_steps: ${trainer.max_steps}
  decay_share: 0.7

# What the physics and noise configs take in this command. Set their own keys, not these.
fallback:
  kernel: random:21
  boundary: circular
  sigma: [0.005, 0.08]
  gain: [0.001, 0.2]
  offset: 0.0
  read_noise: 0.01
  mask: 0.5
