_target_: recon.steps.GuidedHQS
_partial_: true
