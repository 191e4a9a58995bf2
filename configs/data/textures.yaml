# @package _global_
# For evaluation: three textures in known regions, with values from 0 to 255.
defaults:
  - _loading@data
  - override /noise: gaussian
  - override /data_tuning: textures
  - _self_

data:
  _target_: recon.training.Textures
  size: 256
