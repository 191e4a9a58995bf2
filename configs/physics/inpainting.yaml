_target_: recon.physics.Masks
mask: 0.5  # a file, non-zero where pixels are known; or the share known, at random
