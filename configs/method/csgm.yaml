# Descent in a VAE's latent space from one random start.
name: csgm
weights: jpmap
_target_: recon.methods.CSGM
network: dense_vae
stride: null  # for a VAE of patches: how far apart they are
