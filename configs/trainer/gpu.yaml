defaults: [cpu, _self_]
accelerator: gpu
precision: auto  # bf16-mixed for the networks; the solvers stay in float32
