defaults:
  - _self_
  - physics: identity
  - noise: auto
  - optional data_tuning/measured@physics: ${physics}
  - optional data_tuning/measured@noise: ${noise}
  - method: auto

input: null
output: null
checkpoint: null
trust: false
scale: auto
axes: auto
dtype: same
strength: 1.0          # below 1 leaves more noise and detail, and above 1 less
keep_brightness: true
preview: false
uncertainty: false
uncertainty_steps: 2000
overwrite: false
tile: 640
max_pixels: 268435456
device: auto
