# @package _global_
# The second stage of deq_md_icnn. A convex energy has one minimum, so a faster solver and exact gradients serve.
defaults:
  - deq_md
  - override /method: deq_md_icnn
  - override /method/solver: lbfgs
  - override /method/backward: hessian
  - override /tuning: quick
  - _self_

init: deq_md_icnn
validate_first: true
method:
  step: {bound: null}
  training_solver: {_target_: recon.solvers.LBFGS, max_steps: 30, tolerance: 1e-3}
optimizer: {lr: 3e-3, matrix_lr: null, weight_decay: 0.0}
data: {batch_size: 4, patch_size: 48, steps_per_epoch: 200}
trainer: {precision: 32-true, max_steps: 1200}
