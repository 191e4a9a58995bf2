# Total generalised variation: TV without staircases.
defaults:
  - step: chambolle_pock
  - prior: tgv
  - _self_
  - solver: null

name: tgv
_target_: recon.methods.Variational
weight: auto  # a number; or auto (empirical Bayes), discrepancy, hierarchical or sure
estimate_noise: false
sapg: {_target_: recon.bayes.SAPG}
solver: {_target_: recon.solvers.Picard, max_steps: 3000, tolerance: 1e-4}
