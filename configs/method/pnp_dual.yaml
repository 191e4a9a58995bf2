# Plug-and-play primal-dual, with the denoiser in the dual step.
defaults:
  - step: chambolle_pock
  - network: unet
  - _self_
  - solver: null

name: pnp_dual
weights: denoiser
_target_: recon.methods.Iterative
weight: 0.3
step_scale: 8.0
solver: {_target_: recon.solvers.Anderson, max_steps: 300, tolerance: 5e-4}
