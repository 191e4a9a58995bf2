# @package _global_
defaults:
  - unrolled
  - override /method: du_prox
  - override /physics: tomography
  - override /tuning: tomography
  - _self_

data: {batch_size: 2, patch_size: 48, val_size: 48, test_size: 48, steps_per_epoch: 50}
trainer: {max_steps: 100}
