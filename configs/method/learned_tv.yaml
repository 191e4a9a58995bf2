# Smoothed TV, whose weight is learned from pairs by differentiating through the solver.
defaults:
  - step: euclidean_descent
  - prior: smoothed_tv
  - backward: hessian_tight
  - _self_
  - solver: null

name: learned_tv
_target_: recon.methods.Equilibrium
weight: {_target_: recon.methods.PowerLaw, value: 3.0, reference: 0.03, bandwidth_exponent: 0.0}
solver: {_target_: recon.solvers.LBFGS, max_steps: 500, tolerance: 1e-4}
