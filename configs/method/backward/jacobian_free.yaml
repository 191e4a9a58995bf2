_target_: recon.solvers.JacobianFree
