# @package _global_
# Trains a denoiser for pnp_convergent whose prior is convex.
defaults:
  - denoiser
  - override /method/network: frame_shrinkage
  - _self_

optimizer: {lr: 1e-2, matrix_lr: null, weight_decay: 0.0}
data: {batch_size: 6, patch_size: 48, steps_per_epoch: 500, val_size: 96}
trainer: {precision: 32-true, max_steps: 1000}
