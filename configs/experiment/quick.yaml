# @package _global_
# What a bare `recon train` runs: a small deq_md from scratch, in a minute or two on a CPU.
defaults:
  - override /tuning: quick

optimizer: {lr: 1e-3, matrix_lr: 5e-3, settings_lr: 3e-2, clip: 0.05, warmup_steps: 10, decay_share: 0.9}
data: {batch_size: 4, patch_size: 40, steps_per_epoch: 20, val_size: 64, zoom: 0.25, darken: 0.1}
trainer: {max_steps: 100}
