# Half-quadratic splitting, unrolled and trained end to end.
defaults:
  - step: hqs
  - network: unet
  - _self_

name: unrolled
weights: unrolled
_target_: recon.methods.Unrolled
depth: 6
tied: true
checkpointing: false
first_sigma: 0.19
turn: true
weight: {_target_: recon.methods.PowerLaw, value: 0.23, reference: 0.03, bandwidth_exponent: 0.0}
step_scale: {_target_: recon.methods.PowerLaw, value: 4.35, reference: 0.03, bandwidth_exponent: 0.0}
