_target_: recon.solvers.LBFGS
max_steps: 500
tolerance: 1e-3
