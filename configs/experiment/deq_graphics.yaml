# @package _global_
# A later stage of deq. It meets sharp colours, which photographs from JPEG files lack.
defaults: [deq_further, _self_]

seed: 9
optimizer: {lr: 1.4e-4, matrix_lr: 3.5e-4}
data:
  steps_per_epoch: 1000
  ingredients:
    graphics:
      _target_: recon.training.Ingredient
      share: 12
      source: {_target_: recon.training.Sketches, channels: "${data.channels}", kinds: [graphics]}
      zoom: [0.6, 1.1]
physics: {grey: 0.62, shares: {identity: 8}}
trainer: {max_steps: 3000}
