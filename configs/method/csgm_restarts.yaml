# The best of ten CSGM runs.
defaults:
  - network: dense_vae
  - _self_

name: csgm_restarts
weights: jpmap
_target_: recon.methods.CSGM
stride: null  # for a VAE of patches: how far apart they are
restarts: 10
