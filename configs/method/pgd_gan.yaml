# Gradient steps, each projected on a VAE's range.
name: pgd_gan
weights: jpmap
_target_: recon.methods.ProjectedGAN
network: dense_vae
stride: null  # for a VAE of patches: how far apart they are
