# @package _global_
# The second stage of jpmap_conv, with more masks.
defaults: [jpmap_conv, _self_]

init: jpmap_conv
seed: 1
validate_first: true
physics:
  shares: {few: 15, half: 40}
optimizer: {lr: 1e-3, matrix_lr: 2.5e-3}
data: {steps_per_epoch: 1500}
trainer: {max_steps: 4500}
