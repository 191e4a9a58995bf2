defaults:
  - _self_
  - physics: identity
  - noise: auto
  - method: auto

input: null
output: null
checkpoint: null
trust: false
scale: auto
axes: auto
dtype: same
preview: false
uncertainty: false
uncertainty_steps: 2000
overwrite: false
tile: 640
max_pixels: 268435456
device: auto

# What the physics and noise configs take in this command. Set their own keys, not these.
fallback: {kernel: null, boundary: unknown, mask: null, sigma: auto, gain: auto, offset: auto, read_noise: auto}
