# @package _global_
# The second stage of learned_tv, on large crops. Small ones are often flat, and ask for too much weight.
defaults: [learned_tv, _self_]

init: learned_tv
validate_first: true
optimizer: {settings_lr: 2e-2}
data: {batch_size: 2, patch_size: 192, val_size: 256, steps_per_epoch: 80, zoom: 0.5, darken: 0}
trainer: {precision: 32-true, max_steps: 240}
