# Any other argument of lightning.Trainer can be set too, without a +.
accelerator: cpu
devices: 1
num_nodes: 1
precision: 32-true  # auto is bf16-mixed where the processor has it
max_steps: -1
max_epochs: -1
max_time: null
log_every_n_steps: 10
