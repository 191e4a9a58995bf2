# One equilibrium model for any linear operator and any noise, in grey and in colour.
defaults:
  - step: guided_hqs
  - network: guided_unet
  - backward: jacobian_free
  - _self_
  - solver: null
  - solver@training_solver: null

name: deq
weights: deq
_target_: recon.methods.CyclicEquilibrium
step: {data_steps: 10}
network: {volumes: true}
depth: 6
first_layers: 4
first_sigma: 0.17
least_noise: 5e-4
weight: {_target_: recon.methods.LearnedLaw, value: 0.18, reference: 0.03}
step_scale: {_target_: recon.methods.LearnedLaw, value: 3.0, exponent: -0.7, reference: 0.03}
solver: {_target_: recon.solvers.Picard, max_steps: 30, tolerance: 2e-3}
training_solver: {_target_: recon.solvers.Picard, max_steps: 2, tolerance: 0.2}
