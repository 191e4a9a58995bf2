# @package _global_
defaults:
  - denoiser
  - override /method: denoiser_colour
  - _self_

init: denoiser
optimizer: {lr: 1.5e-3, matrix_lr: 6e-3, weight_decay: 0.02, decay_share: 0.85}
data: {channels: 3, zoom: 0.1, darken: 0.03}
trainer: {max_steps: 9000}
