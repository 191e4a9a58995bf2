# Gaussian noise, rounding to 8 bits, JPEG and a slightly wrong PSF, as an ordinary file has them.
_target_: recon.physics.StoredLevels
sigma: [0.0003, 0.02]
psf_error: 0.0
