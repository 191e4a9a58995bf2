_target_: recon.priors.TotalVariation
