# @package _global_
# A further stage of blind, from its shipped weights, which also meets speckle, impulses, stripes and coarse noise.
defaults:
  - blind
  - override /data: instrument_mixture
  - _self_

init: blind
seed: 2
validate_first: true
optimizer: {lr: 4e-4, matrix_lr: 2e-3}
trainer: {max_steps: 10000}
