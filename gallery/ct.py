"""Reconstruct a CT slice from 30 noisy projections. The input is shown as its filtered back-projection."""

import numpy as np
from pictures import show
from skimage import data, transform

import recon

truth = transform.resize(data.shepp_logan_phantom(), (95, 95))
sinogram = np.random.default_rng(0).normal(transform.radon(truth, np.arange(0, 180, 6), circle=False), 0.2)

back_projected = recon.restore(sinogram, physics="tomography", method="pseudo_inverse").image
learned = recon.restore(sinogram, physics="tomography").image

show("ct.jpg", truth, {"input": back_projected, "recon": learned}, {"sinogram": transform.resize(sinogram, (95, 95))})
