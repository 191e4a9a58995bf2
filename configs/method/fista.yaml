# FISTA with orthogonal wavelets. Any step and prior can take their place.
name: fista
_target_: recon.methods.Iterative
step: fista
prior: orthogonal_wavelets
weight: 15.0
solver: {_target_: recon.solvers.Picard, max_steps: 3000, tolerance: 3e-5}
