# @package _global_
# For evaluation: simulated reflectivity with known regions.
defaults:
  - _loading@data
  - override /noise: gaussian_snr
  - override /data_tuning: ultrasound
  - _self_

data:
  _target_: recon.training.Speckle
  shapes: [0.6, 1.5]
  scales: [1.0, 1.0]
  mask: null  # a file with a value for each region; by default, nested ellipses
  size: 256
  count: 3
