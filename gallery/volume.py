"""Deconvolve a stack of hollow spheres under a PSF that is longer in depth. The picture shows a vertical section."""

import numpy as np
from pictures import show
from scipy import ndimage

import recon

rng, voxels = np.random.default_rng(0), np.indices((28, 24, 40)).transpose(1, 2, 3, 0)
spheres = {(12, 12, 12): 7, (17, 12, 28): 5}
distances = [np.linalg.norm(voxels - centre, axis=-1) - radius for centre, radius in spheres.items()]
truth = 2 + 100 * np.exp(-np.square(distances).min(0) / 2)
stack = rng.poisson(ndimage.gaussian_filter(truth, (2, 1.2, 1.2))).astype(np.float32)

keys = {"psf": "gaussian:2x1.2x1.2", "axes": "ZYX", "noise": "poisson", "noise_gain": 1}
classical = recon.restore(stack, method="richardson_lucy", **keys).image
learned = recon.restore(stack, **keys).image

volumes = {"input": stack, "Richardson–Lucy": classical, "recon": learned}
show("volume.jpg", truth.swapaxes(0, 1), {name: volume.swapaxes(0, 1) for name, volume in volumes.items()})
