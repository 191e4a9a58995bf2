# Joint recovery and segmentation under a space-variant generalised Gaussian prior.
defaults:
  - _self_
  - solver: null

name: ggd
_target_: recon.methods.GGD
classes: 2
shape_weight: 6.0
scale_weight: 5.0
delta: [4.0, 2.8]
shape_range: [0.1, 3.0]
solver: {_target_: recon.solvers.Picard, max_steps: 500, tolerance: 3e-4}
