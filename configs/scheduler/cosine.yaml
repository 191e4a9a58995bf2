_target_: torch.optim.lr_scheduler.CosineAnnealingLR
T_max: ${optimizer.total_steps}
eta_min: 0.0
