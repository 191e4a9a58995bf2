"""Values that come in steps: those that were rounded, and counts of photons with no other noise."""

import numpy as np

from recon.estimation.noise import Noise
from recon.regions import middle

WINDOW = 512  # pixels a side, which show every level that matters
GAIN_RATIO = 1.35  # how far an estimated gain may be from the step between values
ON_STEP = 0.02  # of a step: what storing in float32 may have moved a value by
FEWEST_LEVELS = 16  # fewer may be the tones of a drawing


def _levels(planes: np.ndarray) -> np.ndarray:
    values = np.unique(middle(planes[len(planes) // 2], WINDOW))
    return values[np.isfinite(values)].astype(np.float64)


def _common_step(values: np.ndarray) -> float | None:
    """The step of which all these rising values are multiples, if most of them are one such step apart."""
    gaps = np.diff(values, prepend=0)
    counts = np.rint(gaps / np.quantile(gaps[1:], 0.5, method="lower")).cumsum()
    step = float(values[-1] / counts[-1])
    return step if np.abs(values / step - counts).max() < ON_STEP else None


def rounding_deviation(planes: np.ndarray, dtype: np.dtype) -> float:
    """The noise that rounding added, also to values that were rescaled or made floats afterwards; 0 if none shows."""
    values = _levels(planes)
    step = _common_step(values - values[0]) if len(values) >= FEWEST_LEVELS else None
    return max(step or 0.0, float(dtype.kind in "iu")) / 12**0.5


def photon_step(planes: np.ndarray, noise: Noise) -> float | None:
    """The value of one photon, if all values are multiples of one step, and their noise is that of so many photons."""
    if noise.gain is None or noise.correlation is not None:
        return None
    values = _levels(planes)
    if len(values) < 3 or values[0] < 0 or (step := _common_step(values)) is None:
        return None
    excess = noise.deviation(float(np.nanmean(planes))) ** 2 / (step * float(np.nanmean(planes)))
    return step if all(1 / GAIN_RATIO < r < GAIN_RATIO for r in (noise.gain / step, excess)) else None
