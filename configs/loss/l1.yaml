_target_: recon.losses.L1
