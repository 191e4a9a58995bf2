_target_: recon.solvers.Hessian
solver: {_target_: recon.solvers.ConjugateGradient, max_steps: 7, tolerance: 1e-1}
damping: 0.01
largest_gain: 5.0
