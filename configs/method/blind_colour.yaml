# The same, for colour photographs.
defaults:
  - blind
  - _self_

name: blind_colour
weights: blind_colour
network: {channels: 3}
