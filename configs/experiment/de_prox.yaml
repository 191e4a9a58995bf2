# @package _global_
defaults:
  - unrolled
  - override /method: de_prox
  - _self_

data: {steps_per_epoch: 175, val_size: 64}
trainer: {max_steps: 700}
