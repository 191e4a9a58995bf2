# @package _global_
defaults:
  - override /method: deq_md
  - override /physics: blur
  - override /noise: poisson

init: energy
optimizer: {lr: 3e-4, matrix_lr: 2e-3, clip: 0.05, warmup_steps: 10}
data: {batch_size: 6, patch_size: 64, steps_per_epoch: 200, val_size: 96, zoom: 0.25, darken: 0.15}
trainer: {max_steps: 1800}
