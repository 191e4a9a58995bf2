# @package _global_
defaults:
  - unrolled
  - override /method: de_prox
  - _self_

data: {steps_per_epoch: 200}
trainer: {max_steps: 600}
