# Sparsity in redundant wavelets.
defaults:
  - step: chambolle_pock
  - prior: wavelet
  - _self_
  - solver: null

name: wavelet
_target_: recon.methods.Variational
weight: auto  # a number; or auto (empirical Bayes), discrepancy, hierarchical, sure or sugar
estimate_noise: false
sapg: {_target_: recon.bayes.SAPG, warm_up: 30, burn_in: 300}  # this chain is slow to leave its start
solver: {_target_: recon.solvers.Picard, max_steps: 3000, tolerance: 1e-4}
