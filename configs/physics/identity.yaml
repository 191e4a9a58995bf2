_target_: recon.physics.Identity
