# Sparsity in redundant wavelets.
name: wavelet
_target_: recon.methods.Variational
step: chambolle_pock
prior: wavelets
weight: auto  # a number; or auto (empirical Bayes), discrepancy, hierarchical or sure
estimate_noise: false
sapg: {_target_: recon.bayes.SAPG}
solver: {_target_: recon.solvers.Picard, max_steps: 3000, tolerance: 1e-4}
