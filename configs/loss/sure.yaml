_target_: recon.losses.SURE
