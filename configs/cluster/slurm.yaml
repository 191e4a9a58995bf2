# @package _global_
defaults:
  - override /hydra/launcher: submitit_slurm

cluster:
  partition: null  # the queue; null is the cluster's default
  account: null  # the one that is charged
  gpus: null  # on each node; null is trainer.devices, unless the trainer is for CPUs
  nodes: 1  # for each job
  cpus: null  # for each process; null is 1 + data.workers
  memory_gb: null  # for each node
  minutes: 60  # a job that needs longer saves and requeues
  warning_seconds: 90  # how long before the limit a job saves
  max_requeues: 100  # how often a job may start again
  max_parallel: 64  # the most jobs at once
  check: true  # whether each job's data, model and weights are opened here before any is queued

hydra:
  mode: MULTIRUN
  launcher:
    name: recon
    partition: ${cluster.partition}
    account: ${cluster.account}
    gpus_per_node: ${cluster.gpus}
    nodes: ${trainer.num_nodes}
    tasks_per_node: ${trainer.devices}
    cpus_per_task: ${cluster.cpus}
    mem_gb: ${cluster.memory_gb}
    timeout_min: ${cluster.minutes}
    signal_delay_s: ${cluster.warning_seconds}
    max_num_timeout: ${cluster.max_requeues}
    array_parallelism: ${cluster.max_parallel}
    setup: []
    additional_parameters: {requeue: true}

trainer:
  num_nodes: ${cluster.nodes}
  enable_progress_bar: false
