_target_: recon.steps.Nesterov
_partial_: true
