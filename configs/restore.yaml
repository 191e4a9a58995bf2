defaults:
  - _self_
  - physics: identity
  - noise: auto
  - optional data_tuning/measured@physics: ${physics}
  - optional data_tuning/measured@noise: ${noise}
  - method: auto

input: null  # a file or a folder; FILE:KEY picks one array or series
output: null  # the same; by default beside the input, as NAME.restored
checkpoint: null  # your own weights: a file or a run folder
trust: false  # whether a checkpoint may build classes other than recon's and deepinv's networks
scale: auto  # the white level, in the file's units
axes: auto  # a letter for each axis where the file does not say, such as ZYX or CYX
dtype: same  # of the result: same, uint8, uint16, float32 or float64
strength: 1.0  # below 1 leaves more noise and detail, and above 1 less
keep_brightness: true  # false leaves the mean as the method gave it
bad_pixels: auto  # false keeps hot and dead pixels, particle tracks, and bad rows and columns
stripes: auto  # false keeps the offsets of rows and columns, and interference
scan_shift: auto  # the pixels by which every second row lies to the right, or false
bright_objects: auto  # false solves a very bright object at the same scale as the rest
no_data: auto  # the value that stands for no measurement, or false
flat: auto  # CT: the count of the free beam, for a file of raw counts with no flats; or false
truncated: auto  # CT: whether the object is wider than the detector
zero_fill: auto  # true leaves every zero out; false takes all for black
saturation: auto  # the value at which the sensor clips, or false
mosaic: auto  # whether the image is a Bayer mosaic
neighbours: auto  # whether the planes of a stack or time series are denoised together
voxel: auto  # [z,y,x] in micrometres, where the file does not say
transfer: auto  # linear, srgb, or a power such as 2.2
psf_grid: null  # for a PSF that varies: [rows,columns] of its kernels, or [layers,rows,columns]
psf_background: auto  # the level under a measured PSF, or false
psf_sampling: auto  # the PSF's pixel over the image's, or [z,y,x], or false
psf_error: auto  # the share by which the PSF may be wrong; 0 takes it for exact
strict: false  # true makes a doubt, or a failure to converge, an error
dry_run: false  # print the findings and the plan, and write nothing
skip_existing: false  # pass over files that were finished with the same keys
preview: false  # also draw before, after and the residual
fault_maps: false  # also give maps of what was masked, and of what was subtracted
uncertainty: false  # also write the deviation of each pixel's error
uncertainty_steps: 2000  # the moves of the chain that gives it, for a named method that has one
overwrite: false  # whether an existing result is replaced
tile: 640  # the largest side that is solved at once, in pixels
max_pixels: 268435456  # the most values that are read into memory
device: auto  # cpu or cuda; auto takes a GPU if there is one
precision: auto  # of the networks: float32, or bfloat16, which auto takes where the processor has it
