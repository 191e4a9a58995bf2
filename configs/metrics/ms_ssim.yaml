ms_ssim:
  _target_: torchmetrics.image.MultiScaleStructuralSimilarityIndexMeasure
  data_range: 1.0  # the white level; images need 176 pixels a side
