# @package _global_
defaults:
  - unrolled
  - override /method: du_prox
  - _self_
