# @package _global_
# The mirror descent thesis's own recipe. Give init= a run of experiment=energy_icnn.
defaults:
  - override /method: deq_md_icnn
  - override /physics: blur
  - override /noise: poisson
  - override /tuning: quick
  - override /loss: mse
  - override /optimizer: adam
  - override /scheduler: constant

optimizer: {lr: 5e-4, matrix_lr: null, warmup_steps: 0}
data: {batch_size: 2, patch_size: 32, steps_per_epoch: 100, val_size: 32, zoom: 0.25, darken: 0.1}
trainer: {max_steps: 500}
