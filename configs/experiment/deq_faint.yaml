# @package _global_
# The last stage of deq, with more weight on the weakest noise. Its settings stay, since the volumes share them.
defaults: [deq_graphics, _self_]

seed: 10
loss: {floor: 0.004}
noise:
  shares: {faint: 24}
physics:
  shares: {mri: 6}
optimizer: {settings_lr: 0}
trainer: {max_steps: 4000}
data: {steps_per_epoch: 1000}
