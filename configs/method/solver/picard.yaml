_target_: recon.solvers.Picard
max_steps: 5000
tolerance: 2.5e-5
