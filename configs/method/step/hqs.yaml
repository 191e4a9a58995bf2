_target_: recon.steps.HQS
_partial_: true
