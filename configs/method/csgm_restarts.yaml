# The best of ten CSGM runs.
name: csgm_restarts
weights: jpmap
_target_: recon.methods.CSGM
network: dense_vae
stride: null  # for a VAE of patches: how far apart they are
restarts: 10
