"""Values that are counts of photons, with no other noise."""

import numpy as np

from recon.restoration.noise import Noise
from recon.restoration.windows import central

WINDOW = 512
GAIN_RATIO = 1.35  # how far an estimated gain may be from the step between values
ON_STEP = 0.02  # of a step


def photon_step(planes: np.ndarray, noise: Noise) -> float | None:
    """The value of one photon, if all values are multiples of one step, and their noise is that of so many photons."""
    if noise.gain is None or noise.correlation is not None:
        return None
    rows, columns = central(planes.shape[-2:], WINDOW)
    values = np.unique(planes[len(planes) // 2][..., rows, columns])
    values = values[np.isfinite(values)].astype(np.float64)
    if len(values) < 3 or values[0] < 0:
        return None
    counts = np.rint(values / np.median(np.diff(values)))
    step = float(values[-1] / counts[-1])
    excess = noise.deviation(float(np.nanmean(planes))) ** 2 / (step * float(np.nanmean(planes)))
    is_even = np.abs(values / step - counts).max() < ON_STEP
    return step if is_even and all(1 / GAIN_RATIO < r < GAIN_RATIO for r in (noise.gain / step, excess)) else None
