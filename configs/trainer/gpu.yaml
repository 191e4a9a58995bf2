defaults: [cpu, _self_]
accelerator: gpu  # one GPU, unless devices says more
precision: auto  # bf16-mixed for the networks; the solvers stay in float32
