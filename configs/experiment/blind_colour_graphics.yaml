# @package _global_
# The last stage of blind_colour. It meets sharp colours, which photographs from JPEG files lack.
defaults: [blind_colour, _self_]

init: blind_colour
seed: 2
validate_first: true
optimizer: {lr: 2e-4, matrix_lr: 7e-4}
data:
  patch_size: 80
  batch_size: 8
  ingredients:
    graphics:
      _target_: recon.training.Ingredient
      share: 10
      source: {_target_: recon.training.Sketches, channels: 3, kinds: [graphics]}
      zoom: [0.7, 1.5]
      noise: {_target_: recon.physics.CorrelatedLevels, sigma: [0.0007, 0.08], gain: [0.00001, 0.005], width: [0, 0.5]}
    graphics_photographed:
      _target_: recon.training.Ingredient
      share: 4
      source: ${..graphics.source}
      zoom: [0.9, 2.5]
      soften: [0.0, 0.9]
      noise: ${..camera.noise}
    shrunk:
      _target_: recon.training.Ingredient
      share: 6
      source: ${..camera.source}
      zoom: [0.3, 0.6]
      noise: {_target_: recon.physics.GaussianLevels, sigma: [0.0005, 0.05]}
trainer: {max_steps: 5000}
