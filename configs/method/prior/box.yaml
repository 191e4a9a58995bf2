_target_: recon.priors.Box
lower: 0.0
