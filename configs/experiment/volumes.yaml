# @package _global_
# A 3-D network, unrolled on clean stacks. It wants a GPU: add trainer=gpu data.root=DIR physics.kernel=PSF.
defaults:
  - override /data: folder
  - override /method: unrolled
  - override /method/network: volume_unet
  - override /physics: blur
  - override /noise: gaussian
  - override /tuning: deblurring

physics: {kernel: "gaussian:2x1.2x1.2"}
optimizer: {lr: 1e-3, matrix_lr: 5e-3, settings_lr: 5e-3, clip: 0.1}
data: {depth: 32, batch_size: 4, patch_size: 64, steps_per_epoch: 500, val_size: 96}
trainer: {precision: auto, max_steps: 10000}
