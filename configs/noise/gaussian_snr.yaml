_target_: recon.physics.GaussianSNR
snr: 30.0  # dB, against the variance of the noiseless measurement
