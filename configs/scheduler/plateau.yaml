_target_: torch.optim.lr_scheduler.ReduceLROnPlateau
mode: auto  # whether the monitored figure is best at its max or min
factor: 0.5  # on the rates, at each plateau
patience: 2  # the validations without a gain that make a plateau
