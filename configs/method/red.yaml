# Regularisation by denoising.
name: red
weights: denoiser
_target_: recon.methods.Iterative
step: red
network: unet
weight: 0.24
sigma: {_target_: recon.methods.PowerLaw, value: 0.065, exponent: 0.5, reference: 0.03}
solver: {_target_: recon.solvers.Anderson, max_steps: 300, tolerance: 4e-4}
