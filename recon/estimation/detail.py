"""How much fine detail an image has, which is what the error of a kernel acts on."""

import numpy as np

from recon.regions import evenly_spaced, middle

MOST_PLANES, LARGEST_WINDOW = 5, 1024  # more would only cost time
PEAKED = 1.4  # a photograph's gradients, by their root mean square over their mean


def detail(planes: np.ndarray, noise: float) -> float:
    """The usual length of the gradient, beyond that of a white `noise`. NaN is missing.

    It is measured by the mean, so that a few stars do not speak for the sky.
    """
    planes = planes.reshape(-1, *planes.shape[-2:])
    some = np.stack(evenly_spaced(middle(planes, LARGEST_WINDOW), MOST_PLANES))
    lengths = np.hypot(np.diff(some, axis=1)[..., :-1], np.diff(some, axis=2)[:, :-1])
    lengths = lengths[np.isfinite(lengths)]
    return PEAKED * float(np.sqrt(max(lengths.mean() ** 2 - np.pi * noise**2, 0))) if len(lengths) else 0.0
