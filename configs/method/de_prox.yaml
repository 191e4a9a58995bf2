# The fixed point of proximal gradient with a network, as an equilibrium layer.
defaults:
  - step: proximal_gradient
  - network: unet
  - backward: implicit_loose
  - _self_
  - solver: null
  - solver@training_solver: null

name: de_prox
weights: de_prox
_target_: recon.methods.Equilibrium
weight: {_target_: recon.methods.PowerLaw, value: 0.35, reference: 0.03}
step_scale: 1.7
warm_steps: 4
solver: {_target_: recon.solvers.Anderson, max_steps: 300, tolerance: 3e-4}
training_solver: {_target_: recon.solvers.Anderson, max_steps: 30, tolerance: 4e-4}
