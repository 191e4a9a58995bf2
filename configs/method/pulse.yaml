# CSGM on the sphere where the latent prior has its mass.
defaults:
  - network: dense_vae
  - _self_

name: pulse
weights: jpmap
_target_: recon.methods.CSGM
stride: null  # for a VAE of patches: how far apart they are
sphere: true
