# Gradient steps, each projected on a VAE's range.
defaults:
  - network: dense_vae
  - _self_

name: pgd_gan
weights: jpmap
_target_: recon.methods.ProjectedGAN
stride: null  # for a VAE of patches: how far apart they are
