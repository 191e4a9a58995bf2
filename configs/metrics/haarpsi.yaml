haarpsi:
  _target_: deepinv.loss.metric.HaarPSI
  norm_inputs: clip  # it takes values from 0 to 1 only
