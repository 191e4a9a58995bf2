# @package _global_
defaults:
  - unrolled
  - override /method: lista
  - override /physics: compressed_sensing
  - override /tuning: sensing
  - _self_

init: null
optimizer: {lr: 1e-3, matrix_lr: null}
data: {batch_size: 64, patch_size: 16, val_size: 16, test_size: 16}
