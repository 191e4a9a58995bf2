_target_: lightning.pytorch.loggers.WandbLogger
project: recon
entity: null
offline: false
name: null   # by default, the run's folder
group: null  # by default, the sweep's folder
