# JPMAP's objective without the encoder.
defaults:
  - network: dense_vae
  - _self_
  - solver: null

name: splitting
weights: jpmap
_target_: recon.methods.JPMAP
stride: null  # for a VAE of patches: how far apart they are
algorithm: "1.1"
solver: {_target_: recon.solvers.Picard, max_steps: 1000, tolerance: 5e-3}
