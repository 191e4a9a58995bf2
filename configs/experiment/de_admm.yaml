# @package _global_
defaults:
  - de_prox
  - override /method: de_admm
  - _self_
