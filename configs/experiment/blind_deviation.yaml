# @package _global_
# The network that gives the error bars of blind, on its own data and faint spots. blind itself is not changed.
defaults:
  - blind_longer
  - override /method: none
  - _self_

init: null
seed: 4
validate_first: false
method:
  name: ${.of}_deviation
  _target_: recon.methods.LearnedDeviation
  of: blind
  network: {_target_: recon.networks.DeviationUNet, widths: [24, 32, 48]}
module:
  _target_: recon.training.DeviationModule
optimizer: {lr: 2e-3, matrix_lr: 5e-3, clip: 1.0}
data:
  batch_size: 8
  patch_size: 72
  steps_per_epoch: 1000
  ingredients:
    spots:
      _target_: recon.training.Ingredient
      share: 18
      source: {_target_: recon.training.Sketches, kinds: [spots]}
      zoom: [0.9, 1.4]
      noise: {_target_: recon.physics.PoissonLevels, gain: [0.001, 0.025], sigma: [0.0003, 0.008]}
trainer: {max_steps: 4000}
