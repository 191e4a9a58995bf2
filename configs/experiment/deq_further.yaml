# @package _global_
# The second stage of deq, for a GPU: large batches, and more weight on weak noise and on sharp photographs.
defaults:
  - deq
  - override /loss: log_mse
  - _self_

init: deq
seed: 3
loss: {floor: 0.006}
optimizer: {lr: 6e-4, matrix_lr: 1.5e-3, clip: 0.6, decay_share: 0.75}
data:
  batch_size: 32
  ingredients:
    photographs: {share: 34}
    shrunk: {share: 52}
physics:
  shares: {blur: 60, mri: 5}
noise:
  shares: {faint: 24}
trainer: {max_steps: 2500}
