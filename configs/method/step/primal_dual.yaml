_target_: recon.steps.PrimalDual
_partial_: true
