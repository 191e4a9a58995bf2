# @package _global_
# The second stage of deq, from its shipped weights, with more weight on weak noise and on sharp photographs.
defaults:
  - deq
  - override /loss: log_mse
  - _self_

init: deq
seed: 7
method:
  training_solver: {max_steps: 1, tolerance: null}
optimizer: {lr: 2e-4, matrix_lr: 5e-4, settings_lr: 1e-3, clip: 0.3, warmup_steps: 50}
data:
  batch_size: 8
  steps_per_epoch: 800
  ingredients:
    photographs: {share: 34}
    shrunk: {share: 52}
physics:
  shares: {blur: 60, mri: 4}
trainer: {max_steps: 3200}
