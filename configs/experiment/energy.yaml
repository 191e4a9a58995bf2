# @package _global_
defaults:
  - denoiser
  - override /method: energy
  - _self_

fallback: {sigma: [0.0, 0.16]}
data: {darken: 0.1}
trainer: {max_steps: 18000}
