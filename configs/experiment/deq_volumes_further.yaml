# @package _global_
# A later stage of the weights for volumes, with more of the head, whose fine texture no drawn volume has.
defaults: [deq_volumes, _self_]

seed: 11
optimizer: {lr: 2.5e-4, matrix_lr: 7.5e-4}
data:
  steps_per_epoch: 140
  ingredients: {head: {share: 34}}
trainer: {max_steps: 560}
