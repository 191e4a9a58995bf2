# Any other argument of lightning.Trainer can be set too, without a +.
accelerator: cpu  # the kind of device
devices: 1  # on each node
num_nodes: 1  # the number of machines
precision: 32-true  # auto is bf16-mixed where the processor has it
max_steps: -1  # where training and its schedule end; -1 is never
max_epochs: -1  # stops early; -1 is never
max_time: null  # stops early, as DD:HH:MM:SS
log_every_n_steps: 10  # the steps between rows of metrics.csv
