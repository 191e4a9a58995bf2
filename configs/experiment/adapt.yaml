# @package _global_
# Fine-tunes the shipped model that suits your measurements, in a few minutes on two cores.
defaults:
  - override /data: measured
  - override /method: auto
  - override /loss: auto

init: auto  # the method's shipped weights
validate_first: true
optimizer: {lr: 3e-4, matrix_lr: 2e-3, settings_lr: 5e-3, clip: 0.1, warmup_steps: 10, decay_share: 0.8}
data: {batch_size: auto, patch_size: 64, steps_per_epoch: auto, val_size: 192}
trainer: {precision: auto, max_steps: auto}
