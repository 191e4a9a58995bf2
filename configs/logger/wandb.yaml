_target_: lightning.pytorch.loggers.WandbLogger
project: recon  # where the runs go
entity: null  # the user or team; null is your default
offline: false  # keep the log for `wandb sync`
name: null  # by default, the run's folder
group: null  # by default, the sweep's folder
