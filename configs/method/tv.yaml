# Total variation, with either noise model.
defaults:
  - step: chambolle_pock
  - prior: tv
  - _self_
  - solver: null

name: tv
_target_: recon.methods.Variational
weight: auto  # a number; or auto (empirical Bayes), discrepancy, hierarchical, sure or sugar
estimate_noise: false
sapg: {_target_: recon.bayes.SAPG}
solver: {_target_: recon.solvers.Picard, max_steps: 3000, tolerance: 5e-5}
