# @package _global_
defaults:
  - override /method: denoiser
  - override /physics: identity
  - override /noise: gaussian

module:
  _target_: recon.training.DenoiserModule
fallback: {sigma: [0.0, 0.22], uniform: true, precision: auto}
data: {batch_size: 12, patch_size: 64, steps_per_epoch: 1000, val_size: 176, zoom: 0.25, darken: 0.05}
trainer: {max_steps: 16000, log_every_n_steps: 50}
