# @package _global_
# Measurements as they are, with or without their truth. The physics and the noise are stated as in `restore`.
defaults:
  - _loading@data
  - override /physics: identity
  - override /noise: auto
  - override /data_tuning: measured
  - _self_

data:
  _target_: recon.training.Measured
  root: null     # a folder, a stack, FILE.h5:NAME, or a data set that deepinv generated
  truth: null    # the same, matched by file name
  mask: null     # the same; non-zero where a pixel was measured
  dataset: null  # a torch Dataset, by _target_, in place of those three
  order: xy      # of that Dataset's items
  scale: auto
  channels: null
  val_count: 20
