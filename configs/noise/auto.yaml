# Gaussian or Poisson, as the image shows (restore only).
sigma: auto
gain: auto
offset: auto
