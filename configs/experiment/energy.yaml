# @package _global_
defaults:
  - denoiser
  - override /method: energy
  - override /tuning: energy
  - _self_

data: {darken: 0.1}
trainer: {max_steps: 18000}
