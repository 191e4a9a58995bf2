_target_: recon.physics.PoissonLevels
gain: [0.001, 0.2]
offset: 0.0
