_target_: recon.solvers.LeastSquares
solver: {_target_: recon.solvers.ConjugateGradient, max_steps: 50, tolerance: 1e-3}
