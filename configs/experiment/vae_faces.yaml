# @package _global_
defaults:
  - vae
  - override /data: celeba
  - override /method/network: conv_vae
  - _self_

optimizer: {lr: 5e-4}
data: {batch_size: 128}
trainer: {max_steps: 100000}
