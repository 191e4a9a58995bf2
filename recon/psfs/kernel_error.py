"""How far a measured or estimated kernel is from the one that blurred an image."""

import numpy as np

from recon.psfs.spectra import LocalSpectra

ERRORS = (0.0, 0.03, 0.06, 0.1, 0.15, 0.22, 0.3)
SIDE = 64


def kernel_error(image: np.ndarray, kernel: np.ndarray) -> float:
    """As a share of its weights: by the scene's light at the frequencies that it should have stopped."""
    if min(image.shape) <= SIDE or max(kernel.shape) > SIDE or not len((spectra := LocalSpectra(image, SIDE)).places):
        return 0.0
    return min(ERRORS, key=lambda error: spectra.surprises(kernel, error).sum())
