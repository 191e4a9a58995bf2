_target_: recon.steps.GradientDescent
_partial_: true
