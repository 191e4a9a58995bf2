# Richardson-Lucy deconvolution, stopped early.
defaults:
  - _self_
  - solver: null

name: richardson_lucy
_target_: recon.methods.RichardsonLucy
steps: auto  # or a count
solver: {_target_: recon.solvers.Picard, max_steps: 200, tolerance: 1e-3}
