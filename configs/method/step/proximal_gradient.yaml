_target_: recon.steps.ProximalGradient
_partial_: true
