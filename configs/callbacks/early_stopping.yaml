early_stopping:
  _target_: lightning.pytorch.callbacks.EarlyStopping
  monitor: auto  # val/psnr, or val/loss without a truth
  mode: auto  # whether that is best at its max or min
  patience: 5  # the validations without a gain after which it stops
  min_delta: 0.0  # the least gain that counts
  check_on_train_epoch_end: false  # false checks after validation
