# @package _global_
defaults:
  - override /method: unrolled
  - override /physics: blur
  - override /noise: gaussian
  - override /tuning: deblurring

init: denoiser
optimizer: {lr: 2e-4, matrix_lr: 1e-3, settings_lr: 5e-3, clip: 0.03, warmup_steps: 10}
data: {batch_size: 4, patch_size: 64, steps_per_epoch: 600, val_size: 96, zoom: 0.25, darken: 0.05}
trainer: {precision: auto, max_steps: 5400}
