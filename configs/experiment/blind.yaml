# @package _global_
defaults:
  - override /data: microscopy_mixture
  - override /method: blind
  - override /physics: identity
  - override /noise: gaussian
  - override /loss: relative

module:
  _target_: recon.training.DenoiserModule
optimizer: {lr: 1e-3, matrix_lr: 8e-3, clip: 0.5, warmup_steps: 50, decay_share: 0.8}
data: {batch_size: 12, patch_size: 80, steps_per_epoch: 500, val_size: 160}
trainer: {precision: auto, max_steps: 11000, log_every_n_steps: 50}
