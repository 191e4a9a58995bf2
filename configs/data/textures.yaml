# @package _global_
# For evaluation: three textures in known regions, with values from 0 to 255.
defaults:
  - _loading@data
  - override /noise: gaussian
  - _self_

fallback: {kernel: "gaussian:1", sigma: 0.1}
data:
  _target_: recon.training.Textures
  size: 256
