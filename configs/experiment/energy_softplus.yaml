# @package _global_
# The start of experiment=deq_md_softplus: its energy, trained as a denoiser.
defaults:
  - energy_icnn
  - override /method/network: softplus_energy
  - _self_

optimizer: {lr: 2e-3, matrix_lr: 1e-2}
