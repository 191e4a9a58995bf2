_target_: recon.physics.MRIs
acceleration: 4
