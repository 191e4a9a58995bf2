# @package _global_
# The weights of deq for volumes, through its three families of planes. Those for images stay as they are.
defaults:
  - override /data: volumes
  - override /method: deq
  - override /physics: microscopes
  - override /noise: wide_mixture
  - override /loss: log_mse
  - _self_

init: deq
seed: 6
method:
  # With only one cycle before the gradient, a long run teaches each cycle to undo the last, and they swing.
  training_solver: {max_steps: 2, tolerance: null}
noise:
  shares: {gaussian: 22, faint: 6, poisson: 52, bright: 9, poisson_gaussian: 11, correlated: 0}
optimizer: {lr: 2e-4, matrix_lr: 6e-4, settings_lr: 0, weight_decay: 0.02, clip: 1.0, warmup_steps: 30, decay_share: 1.0}
data: {batch_size: 3, steps_per_epoch: 300}
trainer: {precision: auto, max_steps: 600, log_every_n_steps: 20}
