_target_: recon.losses.Splitting
keep: 0.8
