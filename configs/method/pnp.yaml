# Plug-and-play by half-quadratic splitting, with a falling noise level.
name: pnp
weights: denoiser
_target_: recon.methods.Unrolled
step: hqs
network: unet
depth: 10
learn_steps: false
first_sigma: 0.19
turn: true
weight: 0.24
step_scale: 4.0
