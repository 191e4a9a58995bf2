# @package _global_
# For evaluation: the three textures, each with the histogram of another generalised Gaussian shape.
defaults:
  - textures
  - _self_

data:
  shapes: [0.6, 1.2, 2.5]
  corner: 0
