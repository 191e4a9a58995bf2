# @package _global_
# Maximises validation PSNR over the keys that are given as interval(low,high) or as a list.
defaults:
  - override /hydra/sweeper: optuna

search:
  trials: 20  # in all, over every start of the sweep
  parallel: 1  # at once, under cluster=
  seed: 0  # of the sampler

hydra:
  mode: MULTIRUN
  sweeper:
    direction: maximize
    n_trials: ${search.trials}
    n_jobs: ${search.parallel}
    sampler:
      seed: ${search.seed}
