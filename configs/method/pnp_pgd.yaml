# Plug-and-play proximal gradient.
defaults:
  - step: proximal_gradient
  - network: unet
  - _self_
  - solver: null

name: pnp_pgd
weights: denoiser
_target_: recon.methods.Iterative
weight: 0.4
step_scale: 1.7
solver: {_target_: recon.solvers.Anderson, max_steps: 300, tolerance: 5e-4}
