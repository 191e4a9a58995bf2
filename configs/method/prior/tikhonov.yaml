_target_: recon.priors.Tikhonov
