_target_: recon.priors.L1
