# @package _global_
defaults:
  - vae
  - override /data: photographs
  - override /method/network: patch_vae
  - _self_

method:
  stride: 4
  algorithm: "2.3"
data: {batch_size: 128, patch_size: 8, val_size: 8}
trainer: {max_steps: 4000}
