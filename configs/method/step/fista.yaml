_target_: recon.steps.FISTA
_partial_: true
