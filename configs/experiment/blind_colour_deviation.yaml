# @package _global_
# The network that gives the error bars of blind_colour, which is not changed.
defaults:
  - blind
  - override /data: camera_mixture
  - override /method: none
  - _self_

init: blind_deviation
method:
  name: ${.of}_deviation
  _target_: recon.methods.LearnedDeviation
  of: blind_colour
  network: {_target_: recon.networks.DeviationUNet, widths: [24, 32, 48]}
module:
  _target_: recon.training.DeviationModule
optimizer: {lr: 1e-3, matrix_lr: 3e-3, clip: 1.0}
data: {batch_size: 6, patch_size: 72, steps_per_epoch: 1000}
trainer: {max_steps: 2000}
