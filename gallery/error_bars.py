"""Give each pixel of a deblurred image an error bar, and count how many hold the truth."""

import numpy as np
from pictures import portrait, show
from scipy import ndimage

import recon

truth = portrait()[0, 0].numpy()
blurred = np.random.default_rng(0).normal(ndimage.gaussian_filter(truth, 1.2), 0.03)

result = recon.restore(blurred, psf="gaussian:1.2", uncertainty=True)

deviation, error = result.maps["uncertainty"], np.abs(result.image - truth)
print(f"{np.mean(error < 1.645 * deviation):.0%} of the pixels are within their 90% intervals")
maps = {"predicted deviation": deviation, "true error": error}
show("error_bars.jpg", truth, {"input": blurred, "recon": result.image}, maps)
