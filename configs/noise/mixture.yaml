# Gaussian, photon, mixed and correlated noise, for training. Each batch draws one kind.
_target_: recon.physics.NoiseMixture
kinds:
  gaussian: {_target_: recon.physics.GaussianLevels, sigma: [0.002, 0.13]}
  poisson: {_target_: recon.physics.PoissonLevels, gain: [0.0007, 0.3]}
  poisson_gaussian: {_target_: recon.physics.PoissonLevels, gain: [0.0003, 0.05], sigma: [0.003, 0.05]}
  correlated: {_target_: recon.physics.CorrelatedLevels, sigma: [0.004, 0.06], width: [0.3, 1.2], along_rows: 0.1}
shares: {gaussian: 44, poisson: 38, poisson_gaussian: 11, correlated: 7}
