# Plug-and-play primal-dual, with the denoiser in the dual step.
name: pnp_dual
weights: denoiser
_target_: recon.methods.Iterative
step: chambolle_pock
network: unet
weight: 0.3
step_scale: 8.0
solver: {_target_: recon.solvers.Anderson, max_steps: 300, tolerance: 5e-4}
