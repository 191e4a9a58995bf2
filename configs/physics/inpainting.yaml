_target_: recon.physics.Masks
mask: ${fallback.mask}  # a file, non-zero where pixels are known; or the share known, at random
