_target_: recon.steps.ADMM
_partial_: true
