# @package _global_
# The fifth stage of blind, for a GPU: large batches, and faint spots on a sky, so that those keep their light.
defaults: [blind_longer, _self_]

seed: 4
optimizer: {lr: 6e-4, matrix_lr: 3e-3, decay_share: 0.75}
data:
  batch_size: 48
  ingredients:
    spots:
      _target_: recon.training.Ingredient
      share: 8
      source: {_target_: recon.training.Sketches, kinds: [spots]}
      zoom: [0.7, 1.3]
      noise: {_target_: recon.physics.PoissonLevels, gain: [0.002, 0.1]}
trainer: {max_steps: 20000}
