# @package _global_
# Its last stage, with faint spots on a sky, whose sums err more than their pixels show.
defaults: [deq_deviation_further, _self_]

seed: 3
optimizer: {lr: 3e-4, matrix_lr: 6e-4}
data:
  steps_per_epoch: 1500
  ingredients:
    spots:
      _target_: recon.training.Ingredient
      share: 22
      source: {_target_: recon.training.Sketches, channels: "${data.channels}", kinds: [spots]}
      zoom: [0.9, 1.4]
trainer: {max_steps: 3000}
