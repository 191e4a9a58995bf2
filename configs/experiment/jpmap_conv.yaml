# @package _global_
defaults:
  - override /method: jpmap_conv
  - override /physics: mixture
  - override /noise: gaussian
  - override /loss: log_mse

module:
  _target_: recon.training.AutoencoderModule
physics:
  shares: {blur: 35, borders: 0, blur_mask: 0, blur_holes: 0, blur_bayer: 0, identity: 30, few: 10, half: 20, holes: 0, bayer: 0, by_2: 5, by_3: 0, by_4: 0, blur_by_2: 0, blur_by_3: 0}
noise: {sigma: [0.01, 0.2]}
optimizer: {lr: 2e-3, matrix_lr: 5e-3, settings_lr: 1e-2, weight_decay: 0.02, clip: 1.0, warmup_steps: 100}
data: {batch_size: 8, patch_size: 40, steps_per_epoch: 2000, val_size: 96, zoom: 0.3, darken: 0.05}
trainer: {precision: auto, max_steps: 6000, log_every_n_steps: 50}
