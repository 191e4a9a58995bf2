_target_: torch.optim.lr_scheduler.ReduceLROnPlateau
mode: auto
factor: 0.5
patience: 2  # validations
