_target_: recon.losses.MSE
