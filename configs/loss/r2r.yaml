_target_: recon.losses.R2R
alpha: 0.2
