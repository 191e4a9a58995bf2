# Proximal gradient, unrolled: DE-Prox's step at a fixed depth.
defaults:
  - step: proximal_gradient
  - network: unet
  - _self_

name: du_prox
weights: denoiser  # only with other settings than these, for which it has weights of its own
_target_: recon.methods.Unrolled
depth: 10
tied: true
checkpointing: false
weight: {_target_: recon.methods.PowerLaw, value: 0.5, reference: 0.03}
step_scale: {_target_: recon.methods.PowerLaw, value: 1.5, reference: 0.03}
