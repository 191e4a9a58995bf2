_target_: recon.physics.Masks
mask: bayer
