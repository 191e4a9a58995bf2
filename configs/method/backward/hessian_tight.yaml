_target_: recon.solvers.Hessian
solver: {_target_: recon.solvers.ConjugateGradient, max_steps: 100, tolerance: 1e-2}
