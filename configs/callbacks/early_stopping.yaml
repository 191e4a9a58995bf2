early_stopping:
  _target_: lightning.pytorch.callbacks.EarlyStopping
  monitor: auto  # val/psnr, or val/loss without a truth
  mode: auto
  patience: 5    # validations
  min_delta: 0.0
  check_on_train_epoch_end: false
