"""Values that the sensor or the file clipped."""

import numpy as np
from scipy import ndimage

from recon.measurement.base import Validity
from recon.measurement.findings import Pixels, counted
from recon.notes import Note

ORDER = 40
FEWEST = 4  # pixels at the top; fewer may be there by chance
PILE = 3  # times as many pixels at the top as at any of the next few values
NEXT_VALUES = 3  # several, since a gain may leave every second value empty
DEEPEST = 3  # pixels over which a slope is carried on


def mark(pixels: Pixels) -> list[Note]:
    level = None if pixels.stated.saturation == "auto" else pixels.stated.saturation
    if level is None and pixels.kernel is not None and pixels.kernel.min() >= 0:  # without blur, it spoils no neighbour
        level = clipping_level(pixels.known())
    return counted(saturation=pixels.mark(pixels.values >= level, Validity.AT_LEAST)) if level else []


def clipping_level(planes: np.ndarray) -> float | None:
    """The highest value, if pixels pile up at it side by side. NaN marks the missing ones."""
    top = np.nanmax(planes)
    at_top = planes == top
    count = int(at_top.sum())
    if count < FEWEST or count > planes.size / 2 or not (at_top[..., 1:] & at_top[..., :-1]).any():
        return None
    lower = planes[planes < top]
    if not len(lower):
        return None
    highest = np.partition(lower, max(len(lower) - NEXT_VALUES * count, 0))[-NEXT_VALUES * count :]
    return float(top) if count >= PILE * np.unique(highest, return_counts=True)[1][-NEXT_VALUES:].max() else None


def hidden_height(planes: np.ndarray, is_clipped: np.ndarray) -> float:
    """Roughly how far the light rose above the clipped values, by carrying on the slope at their edge."""
    steps = np.abs(np.diff(planes))[is_clipped[..., 1:] != is_clipped[..., :-1]]
    steps = steps[np.isfinite(steps)]
    depth, inner = 0, is_clipped
    while depth < DEEPEST and inner.any():
        depth, inner = depth + 1, ndimage.minimum_filter(inner, 3, axes=(-2, -1))
    return depth * float(np.median(steps)) if len(steps) else 0.0
