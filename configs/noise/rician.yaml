_target_: recon.physics.RicianLevels
sigma: [0.01, 0.1]
