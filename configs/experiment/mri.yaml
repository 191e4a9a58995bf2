# @package _global_
defaults:
  - unrolled
  - override /method: unrolled
  - override /physics: mri
  - override /tuning: sensing
  - _self_

data: {batch_size: 2, val_size: 64, steps_per_epoch: 50}
trainer: {max_steps: 100}
