# @package _global_
# The second stage of denoiser, at lower rates. With no C++ compiler, set module.compiled=false.
defaults:
  - denoiser
  - _self_

init: denoiser
seed: 1
validate_first: true
optimizer: {lr: 8e-4, matrix_lr: 4e-3, weight_decay: 0.02, decay_share: 1.0}
module: {compiled: true}
data: {batch_size: 6, patch_size: 96, steps_per_epoch: 2000}
trainer: {max_steps: 30000}
