# Descent in a VAE's latent space from one random start.
defaults:
  - network: dense_vae
  - _self_

name: csgm
weights: jpmap
_target_: recon.methods.CSGM
stride: null  # for a VAE of patches: how far apart they are
