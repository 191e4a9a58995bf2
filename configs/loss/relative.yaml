_target_: recon.losses.RelativeRMSE
floor: 0.004
detail: 0.2
least: 0.15
