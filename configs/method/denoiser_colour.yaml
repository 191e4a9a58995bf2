# A denoiser that sees the three colours together. On colour images, the shipped `denoiser` is averaged with it.
defaults:
  - network: colour_unet
  - _self_

name: denoiser_colour
weights: denoiser_colour
_target_: recon.methods.Denoise
