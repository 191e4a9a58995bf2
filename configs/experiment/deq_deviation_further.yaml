# @package _global_
# Its second stage, mostly on photographs. Under a strong blur they look like soft scenes, whose errors are smaller.
defaults: [deq_deviation, _self_]

init: deq_deviation
seed: 1
physics:
  shares: {long_blur: 24, sensing: 12}
optimizer: {lr: 4e-4, matrix_lr: 8e-4}
data:
  batch_size: 3
  patch_size: 88
  ingredients: {photographs: {share: 130}, shrunk: {share: 50}}
trainer: {max_steps: 4000}
