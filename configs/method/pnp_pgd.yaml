# Plug-and-play proximal gradient.
name: pnp_pgd
weights: denoiser
_target_: recon.methods.Iterative
step: proximal_gradient
network: unet
weight: 0.5
solver: {_target_: recon.solvers.Anderson, max_steps: 300, tolerance: 2e-4}
