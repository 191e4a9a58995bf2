# @package _global_
# What a bare `recon train` runs: a small deq_md from scratch, in a minute or two on a CPU.
defaults:
  - deq_md
  - _self_

init: null
fallback: {kernel: "random:9", gain: [0.005, 0.05]}
optimizer: {lr: 1e-3, matrix_lr: 5e-3, settings_lr: 3e-2}
data: {batch_size: 4, patch_size: 40, steps_per_epoch: 20, val_size: 64}
trainer: {max_steps: 100}
