_target_: recon.priors.TGV
ratio: 2.0
