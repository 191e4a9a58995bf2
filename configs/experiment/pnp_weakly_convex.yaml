# @package _global_
# Trains the shipped denoiser of pnp_convergent, whose prior is weakly convex, through its fixed point.
defaults:
  - unrolled
  - override /method: pnp_convergent
  - _self_

init: null
method:
  solver: {max_steps: 50, tolerance: 2e-4, memory: 6}
  backward: {_target_: recon.solvers.Implicit, solver: {_target_: recon.solvers.Anderson, max_steps: 20, tolerance: 3e-2}}
optimizer: {lr: 1e-2, matrix_lr: null, weight_decay: 0.0, decay_share: 0.75}
data: {batch_size: 4, patch_size: 56, steps_per_epoch: 400, zoom: 0.3}
trainer: {precision: 32-true, max_steps: 1200}
