"""Deblur an image from a detector with hot pixels, a dead row, and an offset in each column."""

import numpy as np
from pictures import portrait, show
from scipy import ndimage

import recon

rng, truth = np.random.default_rng(0), portrait()[0, 0].numpy()
image = rng.normal(ndimage.gaussian_filter(truth, 1.2), 0.01) + rng.normal(0, 0.03, truth.shape[1])
image[rng.random(image.shape) < 0.01] = 1.5
image[70] = 0

result = recon.restore(image, psf="gaussian:1.2", fault_maps=True)

print(*result.notes, sep="\n")
show("faulty_detector.jpg", truth, {"input": image, "recon": result.image}, result.maps)
