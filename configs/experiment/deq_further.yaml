# @package _global_
# A further stage of deq, from its shipped weights, with more weight on weak noise and on sharp photographs.
defaults:
  - deq
  - override /loss: log_mse
  - _self_

init: deq
seed: 3
optimizer: {clip: 0.6}
data:
  ingredients:
    photographs: {share: 34}
    shrunk: {share: 52}
physics:
  shares: {blur: 60, mri: 3}
trainer: {max_steps: 4800}
