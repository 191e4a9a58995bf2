_target_: recon.losses.RMSE
