_target_: recon.physics.DevelopedLevels
sigma: [0.008, 0.06]
jpeg: 0.6
quality: [85, 100]
