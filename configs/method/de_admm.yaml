# The fixed point of ADMM with a network, as an equilibrium layer.
defaults:
  - step: admm
  - network: unet
  - backward: implicit_loose
  - _self_
  - solver: null
  - solver@training_solver: null

name: de_admm
weights: denoiser
_target_: recon.methods.Equilibrium
weight: {_target_: recon.methods.PowerLaw, value: 0.4, reference: 0.03}
step_scale: {_target_: recon.methods.PowerLaw, value: 4.0, reference: 0.03}
warm_steps: 4
solver: {_target_: recon.solvers.Anderson, max_steps: 300, tolerance: 3e-4}
training_solver: {_target_: recon.solvers.Anderson, max_steps: 30, tolerance: 4e-4}
