# @package _global_
defaults:
  - override /data: wide_scenes
  - override /method: deq
  - override /physics: wide_mixture
  - override /noise: wide_mixture

init: general
seed: 2
validate_first: true
optimizer: {lr: 4e-4, matrix_lr: 1e-3, settings_lr: 3e-3, weight_decay: 0.02, clip: 0.03, warmup_steps: 20, decay_share: 1.0}
data: {channels: 3, batch_size: 4, patch_size: 64, steps_per_epoch: 400, val_size: 96}
trainer: {precision: auto, max_steps: 5600, log_every_n_steps: 20}
