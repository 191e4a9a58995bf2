"""The kernel that takes a sharp image's gradients to a blurred one's."""

import numpy as np
import scipy
import torch
from scipy import ndimage
from torch import Tensor

FAINT, LEAST_PART = 0.02, 0.03  # of the kernel's peak; of its sum, for a part that stands alone


def gradients(image: Tensor) -> Tensor:
    """Down and across, as (2, height − 1, width − 1)."""
    return torch.stack([image[1:, :-1], image[:-1, 1:]]) - image[:-1, :-1]


def fitted(x: Tensor, residual: Tensor, kernel: np.ndarray, *, ridge: float = 0.0, damping: float = 0.0) -> np.ndarray:
    """argmin ‖(k − kernel) ∗ x − residual‖² + ridge ‖k‖² + damping ‖k − kernel‖², scaled to sum 1.

    k is non-negative, and grows by two pixels at most. `x` and `residual` lie on one periodic grid.
    """
    spectrum = torch.fft.rfft2(x)
    auto, cross = (
        torch.fft.irfft2((spectrum.conj() * other).sum(0), x.shape[1:]).double().numpy()
        for other in (spectrum, torch.fft.rfft2(residual))
    )
    places = np.argwhere(ndimage.maximum_filter(kernel, 5) > FAINT * kernel.max())
    lags, present = places[:, None] - places, kernel[tuple(places.T)]
    matrix = auto[lags[..., 0], lags[..., 1]] + (ridge + damping + 1e-5 * auto[0, 0] + 1e-20) * np.eye(len(places))
    target = matrix @ present - ridge * present + cross[tuple((places - len(kernel) // 2).T)]
    free = np.arange(len(places))
    while len(free):
        weights = scipy.linalg.cho_solve(scipy.linalg.cho_factor(matrix[np.ix_(free, free)]), target[free])
        if weights.min() > 0:
            kernel = np.zeros_like(kernel)
            kernel[tuple(places[free].T)] = weights / weights.sum()
            break
        free = free[weights > 0]
    return kernel


def pruned(kernel: np.ndarray) -> np.ndarray:
    """Without the specks that noise leaves."""
    parts, _ = ndimage.label(kernel > FAINT * kernel.max(), np.ones((3, 3)))
    sums = np.bincount(parts.ravel(), kernel.ravel()) * (np.arange(parts.max() + 1) > 0)
    kept = kernel * (sums >= min(LEAST_PART, sums.max()))[parts]
    return kept / kept.sum()


def recentred(kernel: np.ndarray) -> np.ndarray:
    kernel = ndimage.shift(kernel, np.rint(len(kernel) // 2 - np.array(ndimage.center_of_mass(kernel))), order=0)
    return kernel / kernel.sum()


def rescaled(kernel: np.ndarray, factor: float, size: int) -> np.ndarray:
    """So many times as large, on a grid of `size` × `size`."""
    places = (np.indices((size, size)) - size // 2) / factor + len(kernel) // 2
    kernel = ndimage.map_coordinates(kernel, places, order=1, mode="grid-constant")
    return kernel / kernel.sum()
