# FISTA with orthogonal wavelets. Any step and prior can take their place.
defaults:
  - step: fista
  - prior: orthogonal_wavelet
  - _self_
  - solver: null

name: fista
_target_: recon.methods.Variational
weight: auto  # a number; or auto (empirical Bayes), discrepancy, hierarchical, sure or sugar
estimate_noise: false
sapg: {_target_: recon.bayes.SAPG}
solver: {_target_: recon.solvers.Picard, max_steps: 3000, tolerance: 3e-5}
