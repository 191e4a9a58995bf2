_target_: recon.solvers.Phantom
steps: 5
damping: 1.0
