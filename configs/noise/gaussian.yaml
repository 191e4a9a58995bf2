_target_: recon.physics.GaussianLevels
sigma: [0.005, 0.08]
uniform: false
