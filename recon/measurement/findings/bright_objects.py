"""Objects that so outshine the rest of the scene that one scale cannot serve both."""

import numpy as np
from scipy import ndimage

from recon.measurement.base import Validity
from recon.measurement.findings import Pixels, counted
from recon.notes import Note

ORDER = 50
OUTSHINES = 16  # times the rest's bright level; up to that, the priors still see the rest well
CORE = 8  # an object is among them if it has 1/8 of the peak, or 8 times that level
LARGEST_SHARE = 0.2  # of the pixels: more are the scene itself
SMALL = 0.03  # of the pixels: objects that cover more must be that much brighter, or they are what the image shows
RIM = 2  # pixels, beyond the PSF's width, over which their light fades into the rest
SAMPLES = 500_000


def mark(pixels: Pixels) -> list[Note]:
    kernel, is_clipped = pixels.kernel, (pixels.validity == Validity.AT_LEAST).any()
    if not pixels.stated.bright_objects or is_clipped or (kernel is not None and kernel.min() < 0):
        return []
    where = outshining(pixels.known(), rim_of(kernel))
    return [] if where is None else counted(bright_objects=pixels.mark(where, Validity.BRIGHT))


def rim_of(kernel: np.ndarray | None) -> int:
    """By the width of the Gaussian that spreads a point over as many pixels."""
    area = 0 if kernel is None else (kernel.sum() ** 2 / (kernel**2).sum()) ** (2 / kernel.ndim)
    return RIM + round(np.sqrt(area / (4 * np.pi)))


def outshining(values: np.ndarray, rim: int) -> np.ndarray | None:
    """Of (item, sample, *space) values, with NaN where they are missing."""
    step, space = max(1, values.size // SAMPLES) | 1, tuple(range(2, values.ndim))
    dark, median, usual = np.nanquantile(values.ravel()[:: 25 * step], [0.01, 0.5, 1 - LARGEST_SHARE])
    if not np.nanmax(values) - dark > OUTSHINES * (usual - dark):
        return None
    smooth = ndimage.uniform_filter(
        np.nan_to_num(values - dark, nan=median - dark).max(1, keepdims=True), 3, axes=(-2, -1)
    )
    peak, joined = smooth.max(), np.zeros((3,) * values.ndim, bool)
    joined[1, 1] = True
    bright, level = smooth > peak / CORE, 0.0
    for _ in range(4):  # as the objects' skirts are left out, the rest's level falls
        where = ndimage.maximum_filter(bright, 2 * rim + 1, axes=space)
        if where.mean() > LARGEST_SHARE:
            return None
        level = np.quantile(smooth[~where][::step], 0.999)
        labels, _ = ndimage.label(smooth > level, joined)
        bright = np.isin(labels, np.unique(labels[(smooth > min(peak / CORE, CORE * level)) & (labels > 0)]))
    return np.broadcast_to(where, values.shape) if 0 < OUTSHINES * max(where.mean() / SMALL, 1) * level < peak else None
