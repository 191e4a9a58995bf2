# @package _global_
defaults:
  - override /data: mnist
  - override /method: jpmap
  - override /physics: identity
  - override /noise: gaussian

module:
  _target_: recon.training.VAEModule
  input_noise: 0.0588  # 15/255; 0 drops the denoising criterion
optimizer: {lr: 1.5e-3, matrix_lr: null, warmup_steps: 100}
data: {batch_size: 256, steps_per_epoch: 1000, patch_size: null, val_size: null}
trainer: {precision: auto, max_steps: 10000, log_every_n_steps: 100}
