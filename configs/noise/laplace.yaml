_target_: recon.physics.LaplaceLevels
b: [0.005, 0.08]
