_target_: recon.physics.CorrelatedLevels
sigma: [0.005, 0.08]
width: [0.3, 1.0]
gain: 0.0
excess: 0.0
along_rows: 0.0
