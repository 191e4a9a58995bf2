# @package _global_
# The same with its five softplus layers. Give init= a run of experiment=energy_softplus.
defaults:
  - deq_md_icnn
  - override /method/network: softplus_energy
  - _self_
