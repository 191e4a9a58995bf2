# @package _global_
# The second stage of general, at lower rates.
defaults:
  - general
  - override /data: scenes
  - _self_

init: general
seed: 1
validate_first: true
optimizer: {lr: 4e-4, matrix_lr: 1e-3, settings_lr: 1e-3, decay_share: 1.0}
trainer: {max_steps: 10000}
