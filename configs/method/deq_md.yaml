# Mirror descent with Burg's entropy on a learned energy, as an equilibrium layer.
name: deq_md
weights: deq_md
_target_: recon.methods.Equilibrium
step: mirror_descent
network: unet_energy
weight: {_target_: recon.methods.PowerLaw, value: 0.5, reference: 0.1}
sigma: {_target_: recon.methods.PowerLaw, value: 0.05, exponent: 0.4, reference: 0.1}
solver: lbfgs  # or anderson, or picard: the paper's plain iteration
training_solver: {_target_: recon.solvers.LBFGS, max_steps: 40, tolerance: 3e-3}
backward: hessian
