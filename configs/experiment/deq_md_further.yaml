# @package _global_
# The second stage of deq_md. A looser solve stops while the image is still too smooth, and so teaches too weak a prior.
defaults:
  - deq_md
  - _self_

init: deq_md
seed: 1
validate_first: true
method:
  training_solver: {max_steps: 60, tolerance: 5e-4}
  backward: {solver: {max_steps: 12}}
optimizer: {lr: 2e-4, matrix_lr: 1e-3, settings_lr: 1e-3, weight_decay: 0.0, decay_share: 1.0}
data: {batch_size: 4, patch_size: 80, steps_per_epoch: 400, val_size: 128}
trainer: {max_steps: 2400}
