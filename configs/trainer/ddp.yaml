defaults: [cpu, _self_]
accelerator: auto  # GPUs if there are any, or else CPU processes
devices: 2  # on each node
strategy: ddp  # each process has the whole model
