_target_: recon.physics.ImpulseLevels
sigma: [0.005, 0.05]
share: 0.02
random: 0.0
