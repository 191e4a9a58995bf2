seed: 0
output_dir: format_1
init: null
resume: null
trust: false
module:
  _target_: recon.training.ReconstructionModule
optimizer:
  lr: 0.001
  matrix_lr: 0.005
  settings_lr: 0.03
  weight_decay: 0.05
  clip: 0.05
  warmup_steps: 10
  total_steps: 2
  decay_share: 0.9
data:
  batch_size: 2
  patch_size: 24
  steps_per_epoch: 2
  val_size: 24
  test_size: null
  test_count: null
  zoom: 0.25
  darken: 0.1
  workers: 0
  _target_: recon.training.Photographs
  channels: 1
physics:
  _target_: recon.physics.Blurs
  kernel: random:9
  boundary: circular
  recenter: false
noise:
  _target_: recon.physics.PoissonLevels
  gain:
  - 0.005
  - 0.05
  offset: 0.0
method:
  name: deq_md
  weights: deq_md
  _target_: recon.methods.Equilibrium
  step:
    _target_: recon.steps.MirrorDescent
    _partial_: true
    potential: burg
  network:
    _target_: recon.networks.SquaredResidual
    denoiser:
      _target_: recon.networks.UNet
      widths:
      - 4
      - 4
      blocks: 1
      channels: 1
      unshuffle: 2
  weight:
    _target_: recon.methods.PowerLaw
    value: 0.4
    reference: 0.1
    bandwidth_exponent: 0.2
  sigma:
    _target_: recon.methods.PowerLaw
    value: 0.047
    exponent: 0.37
    reference: 0.1
    bandwidth_exponent: -0.05
  solver:
    _target_: recon.solvers.LBFGS
    max_steps: 500
    tolerance: 0.001
  training_solver:
    _target_: recon.solvers.LBFGS
    max_steps: 30
    tolerance: 0.002
  backward:
    _target_: recon.solvers.Hessian
    solver:
      _target_: recon.solvers.ConjugateGradient
      max_steps: 7
      tolerance: 0.1
    damping: 0.01
    largest_gain: 5.0
trainer:
  accelerator: cpu
  devices: 1
  num_nodes: 1
  precision: 32-true
  max_steps: 2
  max_epochs: -1
  max_time: null
  log_every_n_steps: 1
  enable_progress_bar: false
logger: {}
