_target_: recon.physics.BandingLevels
sigma: [0.005, 0.08]
ratio: 0.5
direction: either
