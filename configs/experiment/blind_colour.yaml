# @package _global_
defaults:
  - blind
  - override /data: camera_mixture
  - override /method: blind_colour
  - _self_

trainer: {max_steps: 8000}
