"""A sinogram's axis of rotation."""

import numpy as np
import scipy
from scipy import fft, ndimage

FEWEST_ANGLES = 8  # with fewer, no band of frequencies is surely empty
SEARCHED = 0.3  # of the detector, to each side of its middle


def rotation_centre(sinogram: np.ndarray, angles: np.ndarray) -> float | None:
    """The detector's position under the axis, for (detector, angle) values; None if the angles cannot tell.

    A view from behind is the mirror image of one from the front. Mirrored about the wrong place, the two half turns
    meet in a step, which puts power where no object within the detector can (Vo et al. 2014).
    """
    order = np.argsort(angles)
    sinogram, angles = sinogram[:, order], angles[order] - angles.min()
    step = float(np.median(np.diff(angles))) if len(angles) > 1 else 0.0
    half = sinogram[:, angles < 180 - step / 2].astype(np.float64)
    (width, count), midpoint = half.shape, (len(half) - 1) / 2
    if count < FEWEST_ANGLES or angles[count - 1] < 180 - 2.5 * step:
        return None
    # The edges fade out, or an object that is wider than the detector would end in a step there.
    faded = np.pad(ndimage.gaussian_filter1d(half, 1.5, axis=0), ((width // 2, width // 2), (0, 0)), "linear_ramp")
    frequencies, turns = fft.rfftfreq(len(faded))[1:, None], fft.fftfreq(2 * count, 1 / (2 * count))
    rows = fft.rfft(faded, axis=0)[1:]
    front, back = (fft.fft(part, 2 * count, axis=1) for part in (rows, rows.conj()))
    is_empty = np.abs(turns) > np.pi * width * frequencies * 0.8 + 4
    overlap = (is_empty * (front * back.conj()) * (-1.0) ** turns).sum(1)

    def surplus(centre: float) -> float:
        return float((overlap * np.exp(4j * np.pi * frequencies[:, 0] * (centre + width // 2))).real.sum())

    rough = min(midpoint + np.arange(-int(SEARCHED * width), int(SEARCHED * width) + 1), key=surplus)
    return float(scipy.optimize.minimize_scalar(surplus, bounds=(rough - 1, rough + 1)).x)


def angles_run_down(sinogram: np.ndarray) -> bool:
    """Whether each row is one view. Every view holds the whole object, so all have one sum."""
    by_row, by_column = (np.ptp(sums) / max(np.abs(sums).mean(), 1e-30) for sums in (sinogram.sum(1), sinogram.sum(0)))
    return bool(by_row < by_column / 2)
