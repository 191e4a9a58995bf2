ms_ssim:
  _target_: torchmetrics.image.MultiScaleStructuralSimilarityIndexMeasure
  data_range: 1.0  # the value of white; images need 176 pixels a side
