_target_: recon.solvers.Implicit
solver: {_target_: recon.solvers.Anderson, max_steps: 50, tolerance: 1e-3}
