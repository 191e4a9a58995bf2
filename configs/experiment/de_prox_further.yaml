# @package _global_
# The second stage of de_prox.
defaults:
  - de_prox
  - _self_

init: de_prox
seed: 1
validate_first: true
optimizer: {decay_share: 0.9}
data: {steps_per_epoch: 300, val_size: 96}
trainer: {max_steps: 2400}
