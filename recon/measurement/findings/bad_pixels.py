"""Hot and dead pixels: those that stand alone, as nothing can that came through the optics."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from recon.measurement.base import Validity
from recon.measurement.findings import Pixels

ORDER = 30
LEAST_HEIGHT = 8.0  # times the noise, which no image reaches by chance
FEWEST_LEVELS = 6  # of the file's smallest step: a lone photon on black is not a hot pixel
BLURRED_HALO = 0.5  # a PSF that gives its neighbours this share of its peak leaves no point alone
HALO_IF_BLURRED, HALO_OTHERWISE = 0.15, 0.05  # the most that a spike's neighbours have of its height
RANGE_SHARE = 0.1  # a lower spike does a deblurring no harm
SHARPER = 1.25  # than any bend in the rest of the image
BROAD_SCENE = 2.5  # times the noise: the range of local means, if there is more to the scene than points
SAMPLES = 50_000  # pixels, enough to tell the noise

_DISTANCE = np.maximum.outer(*[np.abs(np.arange(-2, 3))] * 2)
RING, AROUND = _DISTANCE == 2, _DISTANCE == 1
BESIDE = np.add.outer(*[np.abs(np.arange(-2, 3))] * 2) == 1


def mark(pixels: Pixels) -> dict[str, int]:
    if not pixels.stated.bad_pixels:
        return {}
    known, halo = pixels.known(), gives_halo(pixels.kernel)
    found = [spikes(known[place], has_halo=halo) for place in np.ndindex(known.shape[:-2])]
    return {"bad_pixels": pixels.mark(np.reshape(found, known.shape), Validity.MISSING)}


def gives_halo(kernel: np.ndarray | None) -> bool:
    """Whether the kernel gives every point a clear halo."""
    if kernel is None or kernel.min() < 0:
        return False
    *depth, row, column = np.unravel_index(kernel.argmax(), kernel.shape)
    near = np.pad(kernel[tuple(depth)], 2)[row : row + 5, column : column + 5]
    return bool(np.median(near[BESIDE]) >= BLURRED_HALO * kernel.max())


def spikes(plane: np.ndarray, *, has_halo: bool) -> np.ndarray:
    """Where a plane, with NaN at its missing pixels, is hot or dead. `has_halo` is `gives_halo` of its PSF."""
    found = np.zeros(plane.shape, bool)
    if min(plane.shape) < len(RING) or (noise := _noise(plane)) is None:
        return found
    padded = np.pad(plane, 2, mode="reflect")
    beside = padded[1:-3, 2:-2] + padded[3:-1, 2:-2] + padded[2:-2, 1:-3] + padded[2:-2, 3:-1]
    rise = plane - beside / 4
    rows, columns = np.nonzero(np.abs(rise) > LEAST_HEIGHT / 2 * noise)
    sign = np.sign(rise[rows, columns])
    near = sign[:, None, None] * sliding_window_view(padded, RING.shape)[rows, columns]
    ring = np.where(np.isnan(near[:, RING]), np.median(near[:, BESIDE], 1)[:, None], near[:, RING])
    ground = np.median(ring, 1)
    above = np.nan_to_num(near - ground[:, None, None])
    height, scatter = above[:, 2, 2], 1.48 * np.median(np.abs(ring - ground[:, None]), 1)
    halo = HALO_IF_BLURRED * height if has_halo else HALO_OTHERWISE * height + 1.5 * noise
    alone = (height > np.maximum(LEAST_HEIGHT * noise, 5 * scatter)) & (np.median(above[:, BESIDE], 1) < halo)
    alone &= np.sort(above[:, AROUND], 1)[:, -2] < height / 4  # one neighbour may be hot too
    if not alone.any():
        return found
    rest = plane.copy()
    rest[rows[alone], columns[alone]] = (sign * ground)[alone]
    alone &= height > (RANGE_SHARE * (np.nanmax(rest) - np.nanmin(rest)) if has_halo else _least_unreal(rest, noise))
    found[rows[alone], columns[alone]] = True
    return found


def _noise(plane: np.ndarray) -> float | None:
    """Near its largest, since photon noise grows with the light."""
    lines = plane[:: max(1, plane.size // SAMPLES)]
    bends = np.abs(np.diff(lines, 2))
    bends, steps = bends[np.isfinite(bends)], np.diff(np.unique(lines[np.isfinite(lines)]))
    if not len(bends) or not len(steps):
        return None
    return max(float(np.quantile(bends, 0.97)) / (2.17 * 6**0.5), FEWEST_LEVELS / LEAST_HEIGHT * float(steps.min()))


def _least_unreal(rest: np.ndarray, noise: float) -> float:
    """With no PSF to go by, a point may be a star or a dot of ink, unless all else in the image is much softer."""
    filled = np.nan_to_num(rest, nan=float(np.nanmedian(rest)))
    if np.ptp(ndimage.uniform_filter(filled, 7)) < BROAD_SCENE * noise:
        return np.inf
    return SHARPER * max(float(np.nan_to_num(np.abs(np.diff(rest, 2, axis))).max()) for axis in (0, 1))
