# @package _global_
defaults:
  - de_prox
  - override /method: de_grad
  - _self_
