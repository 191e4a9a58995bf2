# @package _global_
defaults:
  - override /method: deq_md
  - override /physics: blur
  - override /noise: poisson

init: energy
optimizer: {lr: 3e-4, matrix_lr: 1.5e-3, clip: 0.05, warmup_steps: 10, decay_share: 0.9}
data: {batch_size: 8, patch_size: 64, steps_per_epoch: 300, val_size: 96, zoom: 0.25, darken: 0.1}
trainer: {max_steps: 3600}
