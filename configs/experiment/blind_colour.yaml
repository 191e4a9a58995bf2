# @package _global_
defaults:
  - blind
  - override /data: camera_mixture
  - override /method: blind_colour
  - _self_

init: blind
optimizer: {lr: 1e-3}
trainer: {max_steps: 6000}
