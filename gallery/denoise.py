"""Remove photon noise from a cell, without saying anything about that noise."""

import numpy as np
from pictures import show
from scipy import ndimage
from skimage import data

import recon

truth = data.cell()[300:492, 330:522] / 10  # up to 25 photons a pixel
counts = np.random.default_rng(0).poisson(truth).astype(np.float32)

result = recon.restore(counts)

print(result.record["method"], result.record["noise"])
filtered = ndimage.gaussian_filter(counts, 2)
show("denoise.jpg", truth, {"input": counts, "Gaussian filter": filtered, "recon": result.image})
