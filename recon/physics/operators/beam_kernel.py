"""Line sums through a bilinear image, and their exact adjoint."""

import numba
import numpy as np
import torch

from recon.threads import one_at_a_time

_serial = numba.njit(cache=True, fastmath=True, inline="always")
_threaded = numba.njit(cache=True, fastmath=True, parallel=True)
RIM = 2  # of zeros, so that no sample needs a check of its own


def project(image: np.ndarray, angles: np.ndarray, margin: int) -> np.ndarray:
    """Rays skip `margin` pixels at each border, which hold zeros."""
    _threads()
    return _project(np.pad(image, RIM), angles, margin)


def back_project(sinogram: np.ndarray, angles: np.ndarray, margin: int) -> np.ndarray:
    return _back_project(sinogram, angles, margin, _threads()).sum(0)[RIM:-RIM, RIM:-RIM]


def _threads() -> int:
    numba.set_num_threads(count := min(torch.get_num_threads(), numba.config.NUMBA_NUM_THREADS))  # type: ignore[attr-defined]
    return count


@_serial
def _ray(side: int, margin: int, detector: int, cos: float, sin: float) -> tuple[float, float, int, int]:
    """Its first sample's row and column in the padded image, and the range of its samples that touch the image."""
    middle, first, last = (side - 1) / 2, 0.0, side - 1.0
    row, column = middle - sin * (detector - middle) - cos * middle, middle + cos * (detector - middle) - sin * middle
    for start, step in ((row, cos), (column, sin)):
        if abs(step) > 1e-9:
            enters, leaves = (margin - 1 - start) / step, (side - margin - start) / step
            first, last = max(first, min(enters, leaves)), min(last, max(enters, leaves))
    return row + RIM, column + RIM, int(np.ceil(first)), int(np.floor(last)) + 1


@one_at_a_time
@_threaded
def _project(padded: np.ndarray, angles: np.ndarray, margin: int) -> np.ndarray:
    side = len(padded) - 2 * RIM
    sinogram = np.empty((side, len(angles)), padded.dtype)
    for view in numba.prange(len(angles)):
        cos, sin = np.cos(angles[view]), np.sin(angles[view])
        for detector in range(side):
            row, column, first, stop = _ray(side, margin, detector, cos, sin)
            total = 0.0
            for step in range(first, stop):
                down, across = row + cos * step, column + sin * step
                i, j = numba.uint32(down), numba.uint32(across)
                upper = padded[i, j] + (across - j) * (padded[i, j + 1] - padded[i, j])
                lower = padded[i + 1, j] + (across - j) * (padded[i + 1, j + 1] - padded[i + 1, j])
                total += upper + (down - i) * (lower - upper)
            sinogram[detector, view] = total
    return sinogram


@one_at_a_time
@_threaded
def _back_project(sinogram: np.ndarray, angles: np.ndarray, margin: int, threads: int) -> np.ndarray:
    side = len(sinogram)
    images = np.zeros((threads, side + 2 * RIM, side + 2 * RIM), sinogram.dtype)
    for thread in numba.prange(threads):
        padded = images[thread]
        for view in range(thread, len(angles), threads):
            cos, sin = np.cos(angles[view]), np.sin(angles[view])
            for detector in range(side):
                row, column, first, stop = _ray(side, margin, detector, cos, sin)
                value = sinogram[detector, view]
                for step in range(first, stop):
                    down, across = row + cos * step, column + sin * step
                    i, j = numba.uint32(down), numba.uint32(across)
                    lower, right = value * (down - i), across - j
                    padded[i, j] += (value - lower) * (1 - right)
                    padded[i, j + 1] += (value - lower) * right
                    padded[i + 1, j] += lower * (1 - right)
                    padded[i + 1, j + 1] += lower * right
    return images
