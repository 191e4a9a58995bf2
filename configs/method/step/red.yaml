_target_: recon.steps.RED
_partial_: true
