# Joint MAP of an image and its code under a VAE; the shipped one knows 28x28 digits.
defaults:
  - network: dense_vae
  - _self_
  - solver: null

name: jpmap
weights: jpmap
_target_: recon.methods.JPMAP
stride: null  # for a VAE of patches: how far apart they are
algorithm: "2.4"
solver: {_target_: recon.solvers.Picard, max_steps: 1000, tolerance: 5e-3}
