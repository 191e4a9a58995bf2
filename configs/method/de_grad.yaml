# The fixed point of gradient descent with a network, as an equilibrium layer.
defaults:
  - step: gradient_descent
  - network: unet
  - backward: implicit_loose
  - _self_
  - solver: null
  - solver@training_solver: null

name: de_grad
weights: de_grad
_target_: recon.methods.Equilibrium
weight: {_target_: recon.methods.PowerLaw, value: 0.35, reference: 0.03}
sigma: {_target_: recon.methods.PowerLaw, value: 0.05, exponent: 0.5, reference: 0.03}
step_scale: 1.5
solver: {_target_: recon.solvers.Anderson, max_steps: 300, tolerance: 3e-4}
training_solver: {_target_: recon.solvers.Anderson, max_steps: 30, tolerance: 4e-4}
