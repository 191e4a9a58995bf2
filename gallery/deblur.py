"""Remove a defocus, once with its PSF, and once with only its shape."""

import numpy as np
from pictures import show
from scipy import ndimage
from skimage import data

import recon
from recon.physics import load_kernel

scene, psf = data.camera() / 255, load_kernel("disc:3").weights.squeeze()
frame = np.s_[70:230, 160:320]  # the scene goes on outside it, as a real one does
blurred = np.random.default_rng(0).normal(ndimage.convolve(scene, psf)[frame], 0.01)

known = recon.restore(blurred, psf=psf)
found = recon.restore(blurred, psf="disc:auto")

print(found.notes)
show("deblur.jpg", scene[frame], {"input": blurred, "radius found": found.image, "recon": known.image})
