defaults:
  - _self_
  - physics: identity
  - noise: auto
  - optional data_tuning/measured@physics: ${physics}
  - optional data_tuning/measured@noise: ${noise}
  - method: auto

input: null
output: null           # by default beside the input, as NAME.restored
checkpoint: null
trust: false
scale: auto
axes: auto
dtype: same
strength: 1.0          # below 1 leaves more noise and detail, and above 1 less
keep_brightness: true
bad_pixels: auto       # false keeps hot and dead pixels
zero_fill: auto        # true leaves every zero out; false takes all for black
saturation: auto       # the value at which the sensor clips, or false
mosaic: auto           # whether the image is a Bayer mosaic
neighbours: auto       # whether the planes of a stack or time series are denoised together
voxel: auto            # [z,y,x] in micrometres, where the file does not say
transfer: auto         # linear, srgb, or a power such as 2.2
psf_background: auto   # the level under a measured PSF, or false
psf_sampling: auto     # the PSF's pixel over the image's, or [z,y,x], or false
psf_error: auto        # the share by which the PSF may be wrong; 0 takes it for exact
strict: false          # true makes a doubt an error
dry_run: false
skip_existing: false
preview: false
uncertainty: false
uncertainty_steps: 2000
overwrite: false
tile: 640
max_pixels: 268435456
device: auto
precision: auto        # of the networks: float32, or bfloat16, which auto takes where the processor has it
