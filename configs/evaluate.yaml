defaults:
  - _self_
  - _sweep
  - physics: blur
  - noise: poisson
  - data: photographs  # after those two, which a data config may choose
  - method: null  # the checkpoint's, or else deq_md
  - trainer: cpu
  - logger: csv
  - cluster: null

checkpoint: null
trust: false
seed: 0
output_dir: null  # by default a new folder under outputs/
lpips: false      # also score LPIPS, which needs AlexNet's weights
pictures: 12      # how many images the report shows

# What the other configs take in this command. Set their own keys, not these.
fallback: {kernel: "gaussian:1.2", boundary: circular, mask: 0.5, sigma: 0.03, gain: 0.025, offset: 0.0, read_noise: 0.01, batch_size: 1}
