# A denoiser that sees the three colours together. The shipped `denoiser` hands colour images to its weights.
defaults:
  - network: colour_unet
  - _self_

name: denoiser_colour
weights: denoiser_colour
_target_: recon.methods.Denoise
