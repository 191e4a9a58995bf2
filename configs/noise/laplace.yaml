_target_: recon.physics.LaplaceLevels
b: ${fallback.sigma}
