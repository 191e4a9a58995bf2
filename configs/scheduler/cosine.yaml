_target_: torch.optim.lr_scheduler.CosineAnnealingLR
T_max: ${optimizer.total_steps}  # the step at which the rates reach eta_min
eta_min: 0.0  # the last rate
