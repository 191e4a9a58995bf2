"""Named masks, for images of shape (channel, height, width). They are true where a pixel is known."""

from collections.abc import Callable

import numpy as np
from scipy import ndimage


def bayer(shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    """Red, green and blue, as a sensor's RGGB filter shares out its pixels; green alone for other channels."""
    place = (np.indices(shape[1:]) % 2).sum(0)
    return np.stack([place == colour for colour in (range(3) if shape[0] == 3 else [1])])


def holes(shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    """Blots of one size that hide up to a fifth of the image, and a few lost rows or columns."""
    field = ndimage.gaussian_filter(rng.standard_normal(shape[1:]), np.exp(rng.uniform(0, 1.6)))
    known = field >= np.quantile(field, rng.uniform(0.005, 0.2))
    lines = known if rng.random() < 0.5 else known.T
    lines[rng.random(len(lines)) < rng.uniform(-0.04, 0.04)] = False
    return known[None]


PATTERNS: dict[str, Callable[[tuple[int, ...], np.random.Generator], np.ndarray]] = {"bayer": bayer, "holes": holes}
