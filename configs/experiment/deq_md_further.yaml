# @package _global_
# The second stage of deq_md: more kinds of scene, fewer photons, and sometimes no blur.
defaults:
  - override /method: deq_md
  - override /physics: blur_or_none
  - override /noise: poisson
  - override /data: scenes

init: deq_md
seed: 1
validate_first: true
noise: {gain: [0.001, 0.4]}
optimizer: {lr: 3e-4, matrix_lr: 1.5e-3, clip: 0.05, warmup_steps: 20, decay_share: 0.9}
data: {batch_size: 8, patch_size: 64, steps_per_epoch: 400, val_size: 96}
trainer: {max_steps: 4400}
