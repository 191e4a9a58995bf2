_target_: recon.physics.Downsamplings
factor: 2
kernel: null  # a blur on the fine grid, before the pixels are binned
boundary: circular
