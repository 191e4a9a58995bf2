# JPMAP's algorithm 2.1 under a convolutional VAE, for a few turns with a learned schedule of β.
defaults:
  - step: hqs
  - network: autoencoder
  - _self_

name: jpmap_conv
weights: jpmap_conv
_target_: recon.methods.Unrolled
depth: 6
first_sigma: {_target_: recon.methods.LearnedLaw, value: 0.13, reference: 0.03}
turn: true
weight: {_target_: recon.methods.LearnedLaw, value: 0.23, reference: 0.03}
step_scale: {_target_: recon.methods.LearnedLaw, value: 4.0, reference: 0.03}
