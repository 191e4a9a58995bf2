# @package _global_
# The last stage of blind, after blind_further: larger patches, and more cells.
defaults:
  - blind_further
  - _self_

seed: 3
optimizer: {lr: 2.5e-4, matrix_lr: 1.2e-3, decay_share: 1.0}
data:
  batch_size: 8
  patch_size: 96
  val_size: 96
  steps_per_epoch: 1000
  ingredients:
    cells: {share: 50}
    measured: {share: 36}
trainer: {max_steps: 6000}
