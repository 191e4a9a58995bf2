# CSGM on the sphere where the latent prior has its mass.
name: pulse
weights: jpmap
_target_: recon.methods.CSGM
network: dense_vae
stride: null  # for a VAE of patches: how far apart they are
sphere: true
