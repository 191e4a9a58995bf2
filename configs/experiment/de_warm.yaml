# @package _global_
# A stage from the warm start, for de_prox, or with method=de_admm for that.
defaults:
  - de_prox_longer
  - _self_

seed: 4
optimizer: {weight_decay: 0.02, decay_share: 0.75}
data: {steps_per_epoch: 400, zoom: 0.4}
trainer: {max_steps: 800}
