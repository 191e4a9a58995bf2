_target_: recon.steps.ChambollePock
_partial_: true
