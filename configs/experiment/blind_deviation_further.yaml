# @package _global_
# Its second stage, with dark and finely detailed scenes. Widefield cells are softer than a confocal microscope's.
defaults: [blind_deviation, _self_]

init: blind_deviation
seed: 5
data:
  ingredients:
    cells_fine:
      _target_: recon.training.Ingredient
      share: 60
      source: ${..cells.source}
      zoom: [0.16, 0.4]
      gamma: [1.0, 2.2]
      noise: {_target_: recon.physics.CorrelatedLevels, sigma: [0.001, 0.01], gain: [0.001, 0.06], excess: [0, 0.6], width: [0, 0.5]}
    dark:
      _target_: recon.training.Ingredient
      share: 60
      source: ${..photons.source}
      zoom: [0.7, 1.3]
      gamma: [1.5, 4.0]
      noise: ${..cells_fine.noise}
optimizer: {lr: 6e-4, matrix_lr: 1.5e-3}
trainer: {max_steps: 3000}
