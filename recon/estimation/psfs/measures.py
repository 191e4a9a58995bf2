"""How wide a PSF is."""

import numpy as np
import scipy

FINER = 16  # points between two samples of a profile
LEAST_SAMPLES = 2.0  # across the half maximum: Nyquist's rate for a microscope, to within a few percent


def half_widths(psf: np.ndarray, peak: tuple[int, ...] | None = None) -> np.ndarray:
    """The full width at half maximum along each axis, in voxels, through the `peak` or else the highest voxel.

    It is NaN where the profile does not fall to half on both sides.
    """
    peak = peak or tuple(map(int, np.unravel_index(np.nanargmax(psf), psf.shape)))
    lines = (np.moveaxis(psf, axis, -1)[peak[:axis] + peak[axis + 1 :]] for axis in range(psf.ndim))
    return np.array([_half_width(np.nan_to_num(line), top) for line, top in zip(lines, peak, strict=True)])


def _half_width(line: np.ndarray, top: int) -> float:
    if len(line) < 3:
        return np.nan
    fine = scipy.interpolate.CubicSpline(np.arange(len(line)), line)(np.arange((len(line) - 1) * FINER + 1) / FINER)
    first = max(top - 1, 0) * FINER
    top = first + int(fine[first : (top + 1) * FINER + 1].argmax())
    half, reach = fine[top] / 2, 0.0
    for side in (fine[top:], fine[top::-1]):
        if not (below := int((side < half).argmax())):
            return np.nan
        reach += below - (half - side[below]) / (side[below - 1] - side[below])
    return reach / FINER


def standard_deviation(kernel: np.ndarray) -> float:
    """Along the kernel's longest direction."""
    places = np.indices(kernel.shape).reshape(kernel.ndim, -1)
    return float(np.sqrt(np.linalg.eigvalsh(np.cov(places, aweights=kernel.ravel(), ddof=0))[-1].clip(0)))
