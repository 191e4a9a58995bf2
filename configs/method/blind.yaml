# A denoiser that finds the noise for itself, whatever its kind: for grey and fluorescence images.
defaults:
  - network: blind_unet
  - _self_

name: blind
weights: blind
_target_: recon.methods.Denoise
