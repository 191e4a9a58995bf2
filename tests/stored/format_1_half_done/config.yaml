seed: 0
output_dir: half_done
init: null
resume: null
trust: false
module:
  _target_: recon.training.DenoiserModule
optimizer:
  lr: 0.002
  matrix_lr: 0.01
  settings_lr: 0.01
  weight_decay: 0.05
  clip: 1.0
  warmup_steps: 3
  total_steps: 6
  decay_share: 0.7
data:
  batch_size: 2
  patch_size: 24
  steps_per_epoch: 2
  val_size: 24
  test_size: null
  test_count: null
  zoom: 0.25
  darken: 0.05
  workers: 0
  _target_: recon.training.Photographs
  channels: 1
physics:
  _target_: recon.physics.Identity
noise:
  _target_: recon.physics.GaussianLevels
  sigma:
  - 0.0
  - 0.22
  uniform: true
method:
  name: denoiser
  weights: denoiser
  _target_: recon.methods.Denoise
  network:
    _target_: recon.networks.UNet
    widths:
    - 16
    blocks: 1
    channels: 1
    unshuffle: 1
trainer:
  accelerator: cpu
  devices: 1
  num_nodes: 1
  precision: 32-true
  max_steps: 6
  max_epochs: 1
  max_time: null
  log_every_n_steps: 1
  enable_progress_bar: false
logger: {}
