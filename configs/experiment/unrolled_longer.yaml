# @package _global_
# The recipe of the shipped unrolled.
defaults:
  - unrolled
  - _self_

data: {batch_size: 3, patch_size: 96}
trainer: {max_steps: 9000}
