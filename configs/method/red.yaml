# Regularisation by denoising.
defaults:
  - step: red
  - network: unet
  - _self_
  - solver: null

name: red
weights: denoiser
_target_: recon.methods.Iterative
weight: 0.24
sigma: {_target_: recon.methods.PowerLaw, value: 0.065, exponent: 0.5, reference: 0.03}
solver: {_target_: recon.solvers.Anderson, max_steps: 300, tolerance: 4e-4}
