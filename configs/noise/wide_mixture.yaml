# The noises of `mixture`, and far weaker ones.
defaults: [mixture, _self_]
kinds:
  gaussian: {sigma: [0.005, 0.13]}
  faint: {_target_: recon.physics.GaussianLevels, sigma: [0.0005, 0.005]}
  poisson: {gain: [0.002, 0.2]}
  bright: {_target_: recon.physics.PoissonLevels, gain: [0.00002, 0.002]}
shares: {gaussian: 32, faint: 17, poisson: 35, bright: 5, poisson_gaussian: 7, correlated: 4}
