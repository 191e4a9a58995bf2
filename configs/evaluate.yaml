defaults:
  - physics: blur
  - noise: poisson
  - optional data_tuning: none
  - data: photographs  # after those, which a data config may choose
  # One level in place of training's ranges, and then what the data needs; see train.yaml.
  - optional tuning/evaluate@physics: ${physics}
  - optional tuning/evaluate@noise: ${noise}
  - optional data_tuning@physics: ${data_tuning}/${physics}
  - optional data_tuning@noise: ${data_tuning}/${noise}
  - method: null  # the checkpoint's, or else deq_md
  - metrics: null
  - trainer: cpu
  - logger: csv
  - cluster: null
  - _self_

checkpoint: null  # a file, a run folder, or a folder of runs; or else name a method
trust: false  # whether a checkpoint may build classes other than recon's and deepinv's networks
seed: 0  # of the simulated measurements
output_dir: null  # by default a new folder under outputs/
lpips: false  # also score LPIPS, which needs AlexNet's weights
pictures: 12  # how many images the report shows
save_images: false  # keep each reconstruction, with its input and its truth, as a float TIFF
baselines: []  # other methods to score on the same measurements: names, classes, or {_target_:CLASS,KEY:VALUE}
dry_run: false  # only check each job, and print what Slurm would be given
diagnose: false  # also diagnose an equilibrium, on the middle of the first image
uncertainty: false  # also score each pixel's interval: its coverage, width and rank correlation with the error
uncertainty_steps: 2000  # the moves of the chain, for a method that has one
calibrate: null  # a checkpoint to write, whose intervals are scaled to cover 90% of these pixels
as_restore: false  # run the method as `recon restore` would; method=auto always is

data:
  batch_size: 1
