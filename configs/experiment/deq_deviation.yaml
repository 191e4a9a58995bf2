# @package _global_
# The network that gives the error bars of deq, general and denoiser. deq itself is not changed.
defaults:
  - override /data: wide_scenes
  - override /method: none
  - override /physics: wide_mixture
  - override /noise: wide_mixture

method:
  name: ${.of}_deviation
  _target_: recon.methods.LearnedDeviation
  of: deq
  network: {_target_: recon.networks.DeviationUNet, widths: [24, 32, 48]}
module:
  _target_: recon.training.DeviationModule
physics:  # each kind of operator often enough to learn its errors
  kinds:
    long_blur: {_target_: recon.physics.Blurs, kernel: "random:29"}
  shares: {blur: 30, long_blur: 14, identity: 8, few: 7, half: 3, sensing: 7, mri: 3, few_angles: 2, many_angles: 2}
optimizer: {lr: 1.5e-3, matrix_lr: 3e-3, weight_decay: 0.02, warmup_steps: 20, decay_share: 0.9}
data: {channels: 3, batch_size: 2, patch_size: 72, steps_per_epoch: 2000, val_size: 96}
trainer: {precision: auto, max_steps: 16000, log_every_n_steps: 50}
