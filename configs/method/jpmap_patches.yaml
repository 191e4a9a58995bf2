# JPMAP under a VAE of overlapping 8x8 patches, for photographs of any size.
defaults:
  - network: variance_vae
  - _self_
  - solver: null

name: jpmap_patches
weights: jpmap_patches
_target_: recon.methods.JPMAP
stride: 2
eliminate: false
algorithm: "2.3"
solver: {_target_: recon.solvers.Picard, max_steps: 1000, tolerance: 1e-3}
