# Plug-and-play with a denoiser that is provably the prox of a convex prior.
defaults:
  - step: proximal_gradient
  - network: frame_shrinkage
  - _self_
  - solver: null

name: pnp_convergent
weights: pnp_convergent
_target_: recon.methods.Iterative
weight: 0.14
step_scale: 1.7
solver: {_target_: recon.solvers.Anderson, max_steps: 1000, tolerance: 1e-4}
