# @package _global_
# The path of a cluster job, on this machine: every run of the sweep starts at once.
defaults:
  - override /hydra/launcher: submitit_local

cluster:
  minutes: 1440  # the time limit of a job
  max_parallel: 2  # the jobs among which `recon restore` shares its work
  check: true  # whether each job's data, model and weights are opened before any starts

hydra:
  mode: MULTIRUN
  launcher:
    timeout_min: ${cluster.minutes}

trainer:
  enable_progress_bar: false
