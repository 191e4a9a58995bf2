_target_: recon.losses.RelativeRMSE
floor: 0.005
