# @package _global_
defaults:
  - override /data: microscopy_mixture
  - override /method: blind
  - override /physics: identity
  - override /noise: gaussian
  - override /loss: relative

init: denoiser
module:
  _target_: recon.training.DenoiserModule
optimizer: {lr: 5e-4, matrix_lr: 3e-3, weight_decay: 0.02, clip: 0.5, warmup_steps: 20, decay_share: 0.9}
data: {batch_size: 12, patch_size: 64, steps_per_epoch: 500, val_size: 160}
trainer: {precision: auto, max_steps: 13000, log_every_n_steps: 50}
