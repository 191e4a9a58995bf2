defaults:
  - _self_
  - physics: blur
  - noise: poisson
  - optional data_tuning: none
  - data: photographs  # after those, which a data config may choose
  # An experiment's levels hold only for some choices: tuning/NAME/CHOICE.yaml joins that choice, if it exists.
  - optional tuning: none
  - optional tuning@physics: ${tuning}/${physics}
  - optional tuning@noise: ${tuning}/${noise}
  - optional data_tuning@physics: ${data_tuning}/${physics}
  - optional data_tuning@noise: ${data_tuning}/${noise}
  - method: deq_md
  - loss: rmse
  - optimizer: muon
  - scheduler: trapezoid
  - callbacks: null
  - metrics: null
  - trainer: cpu
  - logger: csv
  - experiment: quick
  - cluster: null
  - search: null

seed: 0  # of the weights, the patches and their measurements
output_dir: null  # by default a new folder under outputs/; a folder with a last checkpoint resumes
init: null  # weights to start from: a shipped name or a checkpoint
resume: null  # a last.ckpt of another folder, to continue here
allow_changes: false  # whether a folder may resume with other data, rates or loss
validate_first: false  # whether the starting weights compete for best.ckpt
dry_run: false  # only check each job, and print what Slurm would be given
trust: false  # whether a checkpoint may build classes other than recon's and deepinv's networks

module:
  _target_: recon.training.ReconstructionModule

optimizer:
  lr: 2e-3
  matrix_lr: 1e-2
  settings_lr: 1e-2
  physics_lr: null
  clip: 1.0
  warmup_steps: 30
  total_steps: ${trainer.max_steps}
  decay_share: 0.7
