# @package _global_
# The convex energy of deq_md_icnn, trained further with deq_md's solver and its implicit gradients.
defaults:
  - deq_md
  - override /data: folder
  - override /method: deq_md_icnn
  - override /method/backward: hessian
  - override /method/solver@method.training_solver: lbfgs
  - override /tuning: quick
  - _self_

init: deq_md_icnn
validate_first: true
method:
  step: {bound: null}
  training_solver: {max_steps: 40, tolerance: 5e-4}
  backward: {solver: {max_steps: 15}, largest_gain: null}
optimizer: {lr: 8e-3, matrix_lr: null, weight_decay: 0.0, decay_share: 0.75}
data: {root: data/cbsd432, batch_size: 16, zoom: 0.6}
trainer: {max_steps: 2000}
