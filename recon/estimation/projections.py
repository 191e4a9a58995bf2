"""What the ends of a detector show of (…, detector, angle) projections, with NaN where they are missing."""

import numpy as np
import torch
from scipy import ndimage

from recon.estimation.noise import Noise
from recon.physics.operators.beam import ParallelBeam

END = 0.02  # of the detector
DARKER = 0.98  # an object lets less than this share of the free beam through, somewhere
TRUNCATED, TIMES_NOISE = 0.15, 5.0  # an end that has so much of the highest line sum, and of the noise, is not in air
TRUNCATED_VIEWS = 0.1  # of all
MARGINS = (0.04, 0.08, 0.12, 0.16, 0.2, 0.25, 0.3, 0.37, 0.45, 0.55, 0.7, 0.9)  # of the detector, on each side
COARSE = 96  # detector pixels, enough to choose among them


def _ends(projections: np.ndarray) -> np.ndarray:
    """The mean of each view's first few and last few pixels, as (2, …, angle)."""
    count = max(round(END * projections.shape[-2]), 1)
    ends = np.stack([projections[..., :count, :], projections[..., -count:, :]])
    return np.nansum(ends, -2) / np.maximum(np.isfinite(ends).sum(-2), 1)


def free_beam(projections: np.ndarray) -> float | None:
    """The count where nothing is in the beam, if these are counts: an object darkens them, and raises line sums."""
    ends, quarter = _ends(projections), projections.shape[-2] // 4
    middle = projections[..., quarter : -quarter or None, :]
    if np.nanmin(projections) < 0 or not np.nanmean(middle) < DARKER * ends.mean():
        return None
    return float(np.median(ends[ends >= DARKER * np.quantile(ends, 0.75)]))


def is_truncated(line_sums: np.ndarray, noise: Noise) -> bool:
    """Whether the object passes the detector's ends."""
    least = TRUNCATED * np.nanquantile(line_sums, 0.999)
    least = max(least, TIMES_NOISE * noise.deviation(least))
    return bool((_ends(line_sums) > least).mean() > TRUNCATED_VIEWS)


def beyond_the_circle(sinogram: np.ndarray, angles: np.ndarray) -> np.ndarray:
    """The part of a truncated sinogram that comes from outside the circle that every view sees.

    No data decides it, so it is taken from the back-projection of views that are carried on to zero.
    """
    margin = _overhang(sinogram, angles)
    beam, seen = ParallelBeam(angles.tolist(), len(sinogram) + 2 * margin), slice(margin, -margin)
    whole = torch.from_numpy(_extended(sinogram, margin))[None, None]
    image = beam.fbp(whole)
    image[..., seen, seen] -= ParallelBeam((), len(sinogram)).within_circle(image[..., seen, seen])
    return beam.A(image)[0, 0, seen].numpy()


def _overhang(sinogram: np.ndarray, angles: np.ndarray) -> int:
    """How many pixels the object seems to pass each end of one whole sinogram.

    Too few bend the back-projection up at its rim, and too many bend it down: the flattest is taken.
    """
    step = max(len(sinogram) // COARSE, 1)
    coarse = ndimage.zoom(ndimage.uniform_filter1d(sinogram, step, 0), (1 / step, 1), order=1)

    def roughness(share: float) -> float:
        margin = max(round(share * len(coarse)), 1)
        whole = torch.from_numpy(_extended(coarse, margin))[None, None]
        image = ParallelBeam(angles.tolist(), whole.shape[2]).fbp(whole)[0, 0].numpy()
        slopes = np.hypot(*np.gradient(ndimage.gaussian_filter(image, 2)))
        radius = np.hypot(*(np.indices(image.shape) - len(image) // 2))
        return float(np.sqrt(slopes[radius < len(coarse) / 2 - 5]).mean())

    return max(round(min(MARGINS, key=roughness) * len(sinogram)), 1)


def _extended(line_sums: np.ndarray, margin: int) -> np.ndarray:
    """With `margin` pixels on each side, in which each view falls to zero as a cylinder's would.

    Views of one object all have one sum, so each falls the sooner the less of that sum it lacks.
    """
    ends = _ends(line_sums).clip(0)
    seen, area = np.nanmean(line_sums, -2) * line_sums.shape[-2], 2 / 3 * ends.sum(0) + 1e-30
    reach = (((seen + area * margin).min(-1, keepdims=True) - seen) / area).clip(1, margin)
    tails = ends[..., None, :] * np.sqrt((1 - np.arange(0.5, margin)[:, None] / reach[..., None, :]).clip(0))
    return np.concatenate([tails[0][..., ::-1, :], line_sums, tails[1]], -2).astype(np.float32)
