# @package _global_
# Trains the VAE of jpmap_patches.
defaults:
  - vae
  - override /data: photographs
  - override /method: jpmap_patches
  - _self_

module: {annealing_steps: 3000}
optimizer: {lr: 2e-3, matrix_lr: 8e-3, weight_decay: 0.0}
data: {patch_size: 8, val_size: 8, zoom: 0.6, steps_per_epoch: 8000}
trainer: {precision: 32-true, max_steps: 8000}
