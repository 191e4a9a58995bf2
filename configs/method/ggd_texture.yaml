# Joint recovery and segmentation of textures, with the generalised Gaussian prior on the Laplacian.
defaults:
  - _self_
  - solver: null

name: ggd_texture
_target_: recon.methods.GGDTexture
classes: 2
solver: {_target_: recon.solvers.Picard, max_steps: 300, tolerance: 1e-4}
