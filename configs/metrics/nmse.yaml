nmse:
  _target_: deepinv.loss.metric.NMSE
