# @package _global_
# The later stages of de_prox. It solves to the tolerance of inference, because the image still moves there.
defaults:
  - de_prox_further
  - _self_

seed: 2
method:
  training_solver: {max_steps: 45, tolerance: 3e-4}
optimizer: {decay_share: 1.0}
data: {steps_per_epoch: 600}
trainer: {max_steps: 4800}
