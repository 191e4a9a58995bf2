# Smoothed TV, whose weight is learned from pairs by differentiating through the solver.
name: learned_tv
_target_: recon.methods.Equilibrium
step: {_target_: recon.steps.MirrorDescent, _partial_: true, potential: euclidean}
prior: smoothed_tv
weight: {_target_: recon.methods.PowerLaw, value: 3.0, reference: 0.03}
solver: {_target_: recon.solvers.LBFGS, max_steps: 500, tolerance: 1e-4}
backward:
  _target_: recon.solvers.Hessian
  solver: {_target_: recon.solvers.ConjugateGradient, max_steps: 100, tolerance: 1e-2}
