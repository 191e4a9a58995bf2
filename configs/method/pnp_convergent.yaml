# Plug-and-play with a denoiser that is provably the prox of a weakly convex prior.
defaults:
  - step: proximal_gradient
  - network: firm_shrinkage
  - _self_
  - solver: null

name: pnp_convergent
weights: pnp_convergent
_target_: recon.methods.Iterative
weight: 0.14
step_scale: 1.7  # the proof needs less than 2 - a / (1 + a), for the network's concavity a
# A memory of one is the plain iteration, which the proof covers. Extrapolation is drawn to saddle points.
solver: {_target_: recon.solvers.Anderson, max_steps: 1000, tolerance: 3e-4, memory: 1}
