# @package _global_
# The convolutional VAE, on small colour crops of photographs.
defaults:
  - vae
  - override /data: photographs
  - override /method/network: conv_vae
  - _self_

method:
  network: {shape: [3, 16, 16], latent: 96, stages: 2}
  stride: 8
  algorithm: "2.3"
data: {channels: 3, batch_size: 64, patch_size: 16, val_size: 16}
trainer: {max_steps: 5000}
