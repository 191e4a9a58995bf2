# @package _global_
defaults:
  - override /method: denoiser
  - override /physics: identity
  - override /noise: gaussian
  - override /tuning: denoiser

module:
  _target_: recon.training.DenoiserModule
data: {batch_size: 12, patch_size: 64, steps_per_epoch: 1000, val_size: 176, zoom: 0.25, darken: 0.05}
trainer: {precision: auto, max_steps: 16000, log_every_n_steps: 50}
