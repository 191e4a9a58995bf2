# @package _global_
# The network that gives the error bars of blind, on the data of its last stage. blind itself is not changed.
defaults:
  - blind_spots
  - override /method: none
  - _self_

init: null
validate_first: false
method:
  name: ${.of}_deviation
  _target_: recon.methods.LearnedDeviation
  of: blind
  network: {_target_: recon.networks.DeviationUNet, widths: [24, 32, 48]}
module:
  _target_: recon.training.DeviationModule
optimizer: {lr: 2e-3, matrix_lr: 5e-3, clip: 1.0}
data: {batch_size: 8, patch_size: 72, steps_per_epoch: 1000}
trainer: {max_steps: 4000}
