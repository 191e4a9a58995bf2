# One call of a noise-conditioned denoiser.
defaults:
  - network: unet
  - _self_

name: denoiser
weights: denoiser
_target_: recon.methods.Denoise
