# @package _global_
# A further stage of deq, for a GPU: large batches, nearer the fixed point, and more weight on weak noise and on sharp photographs.
defaults:
  - deq
  - override /loss: log_mse
  - _self_

init: deq
seed: 3
method:
  training_solver: {max_steps: 2, tolerance: null}
optimizer: {lr: 7e-4, matrix_lr: 2e-3, settings_lr: 2e-3, clip: 0.3, warmup_steps: 50}
data:
  batch_size: 24
  patch_size: 96
  steps_per_epoch: 1000
  ingredients:
    photographs: {share: 34}
    shrunk: {share: 52}
physics:
  shares: {blur: 60, mri: 4}
trainer: {max_steps: -1}
