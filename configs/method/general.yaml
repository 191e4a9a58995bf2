# One unrolled model for any linear operator and any noise, in grey and in colour.
defaults:
  - step: guided_hqs
  - network: guided_unet
  - _self_

name: general
weights: general
_target_: recon.methods.Unrolled
depth: 6
tied: true
checkpointing: false
first_sigma: 0.17
weight: {_target_: recon.methods.LearnedLaw, value: 0.18, reference: 0.03}
step_scale: {_target_: recon.methods.LearnedLaw, value: 3.0, exponent: -0.7, reference: 0.03}
