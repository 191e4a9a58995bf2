tensorboard:
  _target_: lightning.pytorch.loggers.TensorBoardLogger
  save_dir: null  # by default, the run's folder
  name: tensorboard  # its subfolder
  version: ''  # none, so that a resumed run goes on in it
  default_hp_metric: false  # whether it logs a placeholder figure
