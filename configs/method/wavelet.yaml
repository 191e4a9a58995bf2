# Sparsity in redundant wavelets.
name: wavelet
_target_: recon.methods.Iterative
step: chambolle_pock
prior: wavelets
weight: 8.0
solver: {_target_: recon.solvers.Picard, max_steps: 3000, tolerance: 3e-5}
