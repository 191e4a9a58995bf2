_target_: recon.physics.PoissonLevels
gain: ${fallback.gain}
offset: ${fallback.offset}
