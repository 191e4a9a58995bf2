# @package _global_
# The last stage of denoiser_colour. It meets sharp colours, which photographs from JPEG files lack.
defaults:
  - denoiser_colour
  - override /data: scenes
  - override /loss: relative
  - _self_

init: denoiser_colour
seed: 1
validate_first: true
optimizer: {lr: 2e-4, matrix_lr: 7e-4, clip: 0.5, decay_share: 1.0}
noise: {sigma: [0.002, 0.22]}
data:
  zoom: 0.0
  darken: 0.0
  val_size: 128
  ingredients:
    photographs: {share: 60}
    shrunk: {share: 20}
    soft: null
    cells: null
    graphics:
      _target_: recon.training.Ingredient
      share: 12
      source: {_target_: recon.training.Sketches, channels: 3, kinds: [graphics]}
      zoom: [0.6, 1.2]
trainer: {max_steps: 4000}
