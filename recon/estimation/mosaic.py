"""A colour sensor's Bayer mosaic, in a file that says it is grey."""

import numpy as np
from scipy import ndimage

from recon.regions import middle

BLOCK, FEWEST_BLOCKS, LARGEST_WINDOW = 8, 16, 512  # a median over blocks, so that no one texture decides
LEAST_CONTRAST = 6.0  # between the colours of a cell, over that between its two greens; noise alone gives 2
LEAST_SHARE = 0.03  # of the brightness: a sensor's fixed pattern is weaker


def is_mosaic(plane: np.ndarray) -> bool:
    """Whether the four pixels of a 2×2 cell differ all over the plane, but for two on a diagonal."""
    window = middle(plane, LARGEST_WINDOW).astype(np.float64)
    rows, columns = (n // BLOCK for n in window.shape)
    if rows * columns < FEWEST_BLOCKS:
        return False
    window = np.nan_to_num(window[: rows * BLOCK, : columns * BLOCK], posinf=0, neginf=0)
    # This mean holds each colour in the same share, wherever it is taken.
    detail = window - ndimage.correlate(window, np.outer([1, 2, 1], [1, 2, 1]) / 16, mode="mirror")
    cells = detail.reshape(rows, BLOCK // 2, 2, columns, BLOCK // 2, 2).mean((1, 4)).swapaxes(1, 2).reshape(-1, 4)
    greens = np.median(np.abs(cells[:, :2] - cells[:, :1:-1]), 0).min()
    least = max(LEAST_SHARE * (np.median(window) - max(window.min(), 0)), np.abs(detail).mean() / 2)
    return bool(np.median(np.ptp(cells, axis=1)) > max(LEAST_CONTRAST * greens, least, 1e-9 * np.abs(window).max()))
