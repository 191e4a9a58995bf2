"""The magnitude of a complex signal in Gaussian noise, whose mean lies above the signal (Koay and Basser 2006)."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

SIGNALS = np.r_[np.linspace(0, 4, 201), np.geomspace(4.1, 1e3, 100)]  # over σ; beyond them nothing is lifted
AIR = 2.3  # a magnitude's mean over its deviation is 1.91 with no signal, and this at a signal of 1.3 σ
SAME_AIR = 1.2  # parts that are brighter than the darkest by more than this hold some signal


def rician_mean(signal: ArrayLike, sigma: float) -> np.ndarray:
    quarter = np.square(signal) / (4 * sigma**2 or 1)
    return sigma * np.sqrt(np.pi / 2) * ((1 + 2 * quarter) * special.i0e(quarter) + 2 * quarter * special.i1e(quarter))


def rician_signal(mean: np.ndarray, sigma: float) -> np.ndarray:
    """The inverse of `rician_mean`; 0 below the noise's own mean."""
    means = rician_mean(SIGNALS * sigma, sigma)
    return (mean - np.interp(mean, means, means - SIGNALS * sigma)).clip(0).astype(mean.dtype)


def rician_sigma(means: np.ndarray, variances: np.ndarray) -> float:
    """From the flat parts of an image, in bins of brightness. Air tells it best, by its mean."""
    is_air = (means < AIR * np.sqrt(variances)) & (means < SAME_AIR * np.quantile(means, 0.1))
    if is_air.any():
        return float(means[is_air].mean() / np.sqrt(np.pi / 2))
    sigma = float(np.sqrt(np.median(variances)))
    for _ in range(5 if sigma else 0):
        shares = 2 + (rician_signal(means, sigma) ** 2 - np.maximum(means, rician_mean(0, sigma)) ** 2) / sigma**2
        sigma = float(np.sqrt(np.quantile(variances / shares.clip(0.43, 1), 0.3)))
    return sigma
