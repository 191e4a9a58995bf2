# @package _global_
# The last stage of blind. A network that has met few faint spots takes much of their light for noise.
defaults: [blind_longer, _self_]

seed: 4
data:
  ingredients:
    spots:
      _target_: recon.training.Ingredient
      share: 18
      source: {_target_: recon.training.Sketches, kinds: [spots]}
      zoom: [0.9, 1.4]
      noise: {_target_: recon.physics.PoissonLevels, gain: [0.001, 0.025], sigma: [0.0003, 0.008]}
optimizer: {lr: 2e-4, matrix_lr: 1e-3}
trainer: {max_steps: 7000}
