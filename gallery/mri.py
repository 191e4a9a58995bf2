"""Reconstruct an MR image from a third of the lines of its k-space."""

import numpy as np
from pictures import show
from skimage import data, transform

import recon

rng, truth = np.random.default_rng(0), transform.resize(data.shepp_logan_phantom(), (96, 96))
kspace = np.fft.fftshift(np.fft.fft2(np.fft.ifftshift(truth), norm="ortho"))
kspace += rng.normal(0, 0.01, (96, 96)) + 1j * rng.normal(0, 0.01, (96, 96))
is_sampled = (rng.random(96) < 0.25) | (np.abs(np.arange(96) - 48) < 6)
kspace *= is_sampled[:, None]  # what was not sampled is zero

zero_filled = recon.restore(kspace, physics="mri", method="pseudo_inverse").image
learned = recon.restore(kspace, physics="mri").image

show("mri.jpg", truth, {"input": zero_filled, "recon": learned}, {"k-space": np.abs(kspace) ** 0.2})
