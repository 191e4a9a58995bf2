# Mirror descent with Burg's entropy on a learned energy, as an equilibrium layer.
defaults:
  - step: mirror_descent
  - network: unet_energy
  - solver: lbfgs  # or anderson, or picard: the paper's plain iteration
  - backward: hessian
  - _self_
  - solver@training_solver: null

name: deq_md
weights: deq_md
_target_: recon.methods.Equilibrium
weight: {_target_: recon.methods.PowerLaw, value: 0.4, reference: 0.1, bandwidth_exponent: 0.2}
sigma: {_target_: recon.methods.PowerLaw, value: 0.047, exponent: 0.37, reference: 0.1, bandwidth_exponent: -0.05}
training_solver: {_target_: recon.solvers.LBFGS, max_steps: 30, tolerance: 2e-3}
