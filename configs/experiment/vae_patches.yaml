# @package _global_
defaults:
  - vae
  - override /data: photographs
  - _self_

method:
  network: {_target_: recon.networks.DenseVAE, shape: [1, 8, 8], latent: 32, hidden: 128}
  stride: 4
  algorithm: "2.3"
data: {batch_size: 128, patch_size: 8, val_size: 8}
trainer: {max_steps: 4000}
