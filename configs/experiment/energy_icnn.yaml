# @package _global_
# The start of experiment=deq_md_icnn: its energy, trained as a denoiser.
defaults:
  - energy
  - override /method/network: icnn
  - _self_

optimizer: {lr: 5e-3, matrix_lr: null, weight_decay: 0.0}
data: {batch_size: 6, patch_size: 40, steps_per_epoch: 500, val_size: 96}
trainer: {precision: 32-true, max_steps: 1500}
