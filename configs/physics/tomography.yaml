_target_: recon.physics.Tomographies
angles: 40
