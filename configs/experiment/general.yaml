# @package _global_
defaults:
  - override /method: general
  - override /physics: mixture
  - override /noise: mixture

init: unrolled
optimizer: {lr: 1e-3, matrix_lr: 2.5e-3, settings_lr: 5e-3, weight_decay: 0.02, clip: 0.03, warmup_steps: 20, decay_share: 0.85}
data: {channels: 3, batch_size: 4, patch_size: 64, steps_per_epoch: 500, val_size: 96}
trainer: {precision: auto, max_steps: 13000, log_every_n_steps: 50}
