_target_: recon.losses.LogMSE
floor: 0.008
