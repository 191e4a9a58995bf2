# The fixed point of proximal gradient with a network, as an equilibrium layer.
name: de_prox
weights: de_prox
_target_: recon.methods.Equilibrium
step: proximal_gradient
network: unet
weight: {_target_: recon.methods.PowerLaw, value: 0.35, reference: 0.03}
step_scale: 1.7
solver: {_target_: recon.solvers.Anderson, max_steps: 300, tolerance: 3e-4}
training_solver: {_target_: recon.solvers.Anderson, max_steps: 30, tolerance: 4e-4}
backward:
  _target_: recon.solvers.Implicit
  solver: {_target_: recon.solvers.Anderson, max_steps: 12, tolerance: 5e-2}
