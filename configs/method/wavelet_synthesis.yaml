# Sparse coefficients of a redundant Haar frame.
defaults:
  - _self_
  - solver: null

name: wavelet_synthesis
_target_: recon.methods.WaveletSynthesis
wavelet: haar
levels: 3
decay: 0.5
weight: auto
sapg: {_target_: recon.bayes.SAPG, warm_up: 30}
solver: {_target_: recon.solvers.Picard, max_steps: 1000, tolerance: 1e-3}
