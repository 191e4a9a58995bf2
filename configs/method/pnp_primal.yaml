# Plug-and-play primal-dual, with the denoiser in the primal step.
defaults:
  - step: primal_dual
  - network: unet
  - _self_
  - solver: null

name: pnp_primal
weights: denoiser
_target_: recon.methods.Iterative
weight: 0.4
step_scale: 4.0
solver: {_target_: recon.solvers.Anderson, max_steps: 300, tolerance: 5e-4}
