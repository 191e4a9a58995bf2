"""Restore a microscope stack: a PSF from beads, then deconvolution."""

import numpy as np
import tifffile
from common import compare, recon, start
from scipy import ndimage

quick = start(__doc__)
rng, shape = np.random.default_rng(0), (12, 32, 32) if quick else (24, 80, 80)
BLUR, GAIN, OFFSET = (1.8, 1.4, 1.4), 2.0, 100  # the microscope, which recon is not told


def record(name: str, light: np.ndarray) -> None:
    """Blur, count photons and save, with the voxel size in the file as a microscope would put it."""
    counts = np.uint16(OFFSET + GAIN * rng.poisson(ndimage.gaussian_filter(light, BLUR)))
    metadata = {"axes": "ZYX", "unit": "um", "spacing": 0.15}
    tifffile.imwrite(name, counts, imagej=True, resolution=(10, 10), metadata=metadata)


# 1. Stand-ins for your two files: hollow vesicles, and beads.
grid, sample = np.indices(shape).transpose(1, 2, 3, 0), np.full(shape, 2.0)
for centre in rng.uniform(0.15, 0.85, (3 if quick else 12, 3)) * shape:
    distance = np.linalg.norm((grid - centre) * (1.5, 1, 1), axis=-1)
    sample = np.maximum(sample, 120 * np.exp(-0.5 * ((distance - rng.uniform(4, 8)) / 1.0) ** 2))
beads = np.zeros((25, 72, 72))
beads[12, 18::36, 18::36] = 2e5
record("stack.tif", sample)
record("beads.tif", beads)

# 2. The PSF. It prints how many beads it used, and draws beads_psf.preview.png.
recon("psf output=beads_psf.tif beads=beads.tif")

# 3. The stack. The gain and the offset are estimated; sharp.json says what was found.
recon("restore stack.tif sharp.tif psf=beads_psf.tif preview=true")

# 4. The classical method, which owes nothing to training, as a check.
recon("restore stack.tif classical.tif psf=beads_psf.tif method=richardson_lucy")

files = {"input": "stack.tif", "Richardson–Lucy": "classical.tif", "recon": "sharp.tif"}
photons = {name: (tifffile.imread(file).astype(float) - OFFSET) / GAIN for name, file in files.items()}
compare(photons, sample, "microscope_stack.png")
