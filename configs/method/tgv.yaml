# Total generalised variation: TV without staircases.
name: tgv
_target_: recon.methods.Iterative
step: chambolle_pock
prior: tgv
weight: 8.0
solver: {_target_: recon.solvers.Picard, max_steps: 3000, tolerance: 3e-5}
