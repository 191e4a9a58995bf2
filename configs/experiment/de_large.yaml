# @package _global_
# A stage with large batches, for a GPU. For de_grad or de_admm, give method= and init=.
defaults:
  - de_prox_longer
  - override /data: folder
  - _self_

seed: 4
optimizer: {lr: 4e-4, matrix_lr: 2e-3, weight_decay: 0.02, decay_share: 0.75}
data: {root: data/cbsd432, batch_size: 24, patch_size: 96, zoom: 0.4}
trainer: {max_steps: 3000}
