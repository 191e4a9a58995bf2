# Plug-and-play by half-quadratic splitting, with a falling noise level.
defaults:
  - step: hqs
  - network: unet
  - _self_

name: pnp
weights: denoiser
_target_: recon.methods.Unrolled
depth: 10
learn_steps: false
first_sigma: 0.19
turn: true
weight: 0.24
step_scale: 4.0
