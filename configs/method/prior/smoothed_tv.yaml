_target_: recon.priors.SmoothedTV
epsilon: 0.01
