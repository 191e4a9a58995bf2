# The mirror descent thesis as published: a convex energy, a bound, plain steps and Jacobian-free gradients.
defaults:
  - step: bounded_mirror_descent
  - network: icnn
  - solver: picard
  - backward: jacobian_free
  - _self_
  - solver@training_solver: null

name: deq_md_icnn
weights: deq_md_icnn
_target_: recon.methods.Equilibrium
weight: {_target_: recon.methods.PowerLaw, value: 0.4, reference: 0.1, bandwidth_exponent: 0.2}
sigma: {_target_: recon.methods.PowerLaw, value: 0.047, exponent: 0.37, reference: 0.1, bandwidth_exponent: -0.05}
training_solver: {_target_: recon.solvers.Picard, max_steps: 150, tolerance: 2e-4}
