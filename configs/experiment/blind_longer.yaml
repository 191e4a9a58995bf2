# @package _global_
# The last stage of blind: more measured pairs, and soft cells under weak noise, whose mottling is no coarse noise.
defaults: [blind_further, _self_]

seed: 3
data:
  ingredients:
    measured: {share: 30}
    cells: {share: 36}
    coarse: {share: 4}
    cells_quiet:
      _target_: recon.training.Ingredient
      share: 12
      source: ${..cells.source}
      zoom: [0.6, 2.5]
      soften: [0, 1.3]
      noise: {_target_: recon.physics.GaussianLevels, sigma: [0.0005, 0.02]}
trainer: {max_steps: 16000}
