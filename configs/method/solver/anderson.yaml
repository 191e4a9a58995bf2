_target_: recon.solvers.Anderson
max_steps: 1000
tolerance: 2.5e-5
