# @package _global_
defaults:
  - unrolled
  - override /method: learned_tv
  - _self_

init: null
optimizer: {settings_lr: 5e-2}
data: {steps_per_epoch: 50}
trainer: {max_steps: 150}
