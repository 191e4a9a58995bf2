"""A PSF from an image or a stack of beads: the mean of those that are single, whole and not clipped."""

import math
from collections import Counter
from typing import NamedTuple

import numpy as np
from scipy import interpolate, ndimage, spatial, stats

from recon.errors import ReconError
from recon.estimation.psfs.measures import half_widths
from recon.physics.operators.psf_background import without_background

LEAST_PEAK, FAINTEST = 10.0, 0.15  # times the noise of the smoothed stack; of a bright bead's height
SPECK = 0.06  # of a bead's height: its neighbours in the plane have more than this
# In widths at half maximum.
EDGE, CROWDED, REACH = 1.25, 2.5, 4.0
WIDEST, BRIGHTEST = 1.2, 1.8  # times the usual bead; a clump is more
MOST_BEADS, MOST_WIDTH = 400, 64
ALIGNING_ROUNDS = 12


class Average(NamedTuple):
    psf: np.ndarray
    used: int
    rejected: Counter[str]  # by the reason


def average_beads(stack: np.ndarray, peak_value: float, size: tuple[int, ...] | None = None) -> Average:
    """`stack` is 2-D or 3-D, and `white` the value at which it clips. `size` is the PSF's, in voxels."""
    if not np.isfinite(stack).all():
        raise ReconError("It holds NaN or infinite values. Crop them away.")
    lifted = (stack - np.median(stack)).astype(np.float32)
    smooth, peaks, specks = _peaks(lifted, 0.5 if stack.dtype.kind in "iu" else 0.0)
    if not len(peaks):
        raise ReconError(
            "No beads were found: nothing stands clear of the noise. Expose for longer, or check the file."
        )
    widths = _usual_widths(smooth, peaks)
    peaks = _distinct(smooth, peaks, widths)
    reasons = _reasons(stack, smooth, peaks, widths, peak_value)
    rejected = Counter(filter(None, reasons)) + Counter({"hot pixels": specks})
    if all(reasons):
        why = ", ".join(f"{count} {reason}" for reason, count in rejected.items())
        raise ReconError(f"No bead can be used ({why}). Image sparser beads, unclipped, with room around them.")
    good = np.flatnonzero([not reason for reason in reasons])[:MOST_BEADS]
    largest = np.abs(peaks[good, :, None] - np.stack([np.zeros(stack.ndim), stack.shape], 1)).max((0, 2)) - 2
    reach = np.minimum(np.ceil(REACH * widths) if size is None else np.array(size) // 2, largest).astype(int)
    total, weight = np.zeros(2 * reach + 1), np.zeros(2 * reach + 1)
    for number in good:
        bead, is_own = _aligned(lifted, peaks[number], np.delete(peaks, number, 0), widths, reach)
        height = float(smooth[tuple(peaks[number])])
        total += height * bead * is_own
        weight += height**2 * is_own
    psf, _ = without_background(total / np.maximum(weight, 1e-30), "The beads' mean", 0.0)
    return Average(psf / psf.sum(), len(good), rejected)


def _peaks(lifted: np.ndarray, least_noise: float) -> tuple[np.ndarray, np.ndarray, int]:
    """The stack with its hot pixels mended and its noise smoothed, its peaks from the highest down, and the count
    of hot pixels. `lifted` loses those too."""
    noise = max(1.48 * float(np.median(np.abs(lifted))), least_noise, 1e-4 * float(lifted.max()))
    ring = np.ones((1,) * (lifted.ndim - 2) + (3, 3), bool)
    ring[..., 1, 1] = False
    highest = ndimage.maximum_filter(lifted, footprint=ring, mode="mirror")
    is_speck = (lifted > LEAST_PEAK * noise) & (highest < SPECK * lifted + 3 * noise)
    lifted[is_speck] = 0
    smooth = ndimage.gaussian_filter(lifted, 0.8)
    least = LEAST_PEAK * max(1.48 * float(np.median(np.abs(smooth - np.median(smooth)))), noise / 10)
    peaks = np.argwhere((smooth == ndimage.maximum_filter(smooth, 3)) & (smooth > least))
    heights = smooth[tuple(peaks.T)]
    order = np.argsort(-heights, kind="stable")
    # The very brightest may be dirt.
    bright = heights[order[min(len(order) // 10, 5)]] if len(order) else 0
    return smooth, peaks[order[heights[order] > FAINTEST * bright]], int(is_speck.sum())


def _widths_at(smooth: np.ndarray, peaks: np.ndarray) -> np.ndarray:
    return np.array([half_widths(smooth, tuple(peak)) for peak in peaks])


def _usual_widths(smooth: np.ndarray, peaks: np.ndarray) -> np.ndarray:
    widths = _widths_at(smooth, peaks[:50])
    widths = widths[np.isfinite(widths).all(1)]
    if not len(widths) or np.median(widths[:, -2:]) > MOST_WIDTH:
        raise ReconError(
            "No beads were found: nothing in it is a small, whole spot. "
            "Check the file, and that the stack goes well past the focus on both sides."
        )
    return np.quantile(widths, 0.4, axis=0)


def _distinct(smooth: np.ndarray, peaks: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """Without the ripples on a bead's top, and the lobes around it."""
    heights, tree = smooth[tuple(peaks.T)], spatial.KDTree(peaks / widths)
    is_kept = np.ones(len(peaks), bool)
    for higher, lower in sorted(tree.query_pairs(CROWDED)):
        apart = (peaks[higher] - peaks[lower]) / widths
        is_lobe = heights[lower] < 0.25 * heights[higher] or np.hypot(*apart[-2:]) < 0.7
        is_kept[lower] &= not (is_kept[higher] and is_lobe)
    return peaks[is_kept]


def _reasons(
    stack: np.ndarray, smooth: np.ndarray, peaks: np.ndarray, widths: np.ndarray, peak_value: float
) -> list[str]:
    """Why each is rejected, or "" if it is not."""
    top, heights, own_widths = stack.max(), smooth[tuple(peaks.T)], _widths_at(smooth, peaks)
    at_top = np.array([(stack[_box(peak, np.ceil(widths / 2))] == top).sum() for peak in peaks])
    # A few levels of an integer file may tie by chance.
    can_tie = top - np.median(stack) < 200 and stack.dtype.kind in "iu"
    fewest = 1 if top == peak_value else 6 if can_tie else 1 if at_top.sum() > 2 else 2
    nearest = spatial.KDTree(peaks / widths).query(peaks / widths, 2)[0][:, 1]
    faults = {
        "saturated": at_top >= fewest,
        "at the edge": ((peaks < EDGE * widths) | (peaks > np.array(stack.shape) - 1 - EDGE * widths)).any(1),
        "too near another": nearest < CROWDED,
    }
    is_fair = ~np.any(list(faults.values()), 0) & np.isfinite(own_widths).all(1)
    if is_fair.any():
        is_wide = ~(own_widths < WIDEST * np.quantile(own_widths[is_fair], 0.35, axis=0)).all(1)
        faults["clumps"] = is_wide | (heights > BRIGHTEST * np.median(heights[is_fair]))
    else:
        faults["clumps"] = ~is_fair
    return [next((name for name, has in faults.items() if has[i]), "") for i in range(len(peaks))]


def _box(centre: np.ndarray, reach: np.ndarray) -> tuple[slice, ...]:
    return tuple(slice(max(int(c - r), 0), int(c + r) + 1) for c, r in zip(centre, reach, strict=True))


def _aligned(
    lifted: np.ndarray, peak: np.ndarray, others: np.ndarray, widths: np.ndarray, reach: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The bead in the middle of a box, less its background; and where the box shows this bead and no other."""
    box = _box(peak, reach + 3)
    part, corner = lifted[box].astype(np.float64), np.array([side.start for side in box])
    centre = _centre(part, peak - corner, widths)
    offsets = np.moveaxis(np.indices(2 * reach + 1), 0, -1) - reach
    places = offsets + centre
    bead = part
    for axis, (length, middle, side) in enumerate(zip(part.shape, centre, reach, strict=True)):
        curve = interpolate.make_interp_spline(np.arange(length), bead, k=5 if length > 5 else 1, axis=axis)
        bead = curve((middle + np.arange(-side, side + 1)).clip(0, length - 1))
    is_own = ((places > -0.5) & (places < np.array(part.shape) - 0.5)).all(-1)
    distance = np.linalg.norm(offsets / widths, axis=-1)
    for other in others[(np.abs(others - peak) < 2 * reach + CROWDED * widths).all(1)]:
        is_own &= np.linalg.norm((places + corner - other) / widths, axis=-1) > np.minimum(1.5 * distance, REACH)
    # Plane by plane, since a coverslip or a mounting medium glows on one side of the focus.
    sideways = np.linalg.norm(offsets[..., -2:] / widths[-2:], axis=-1)
    is_beside = is_own & (sideways > max(0.9 * np.min(reach[-2:] / widths[-2:]), CROWDED))
    for plane, rim in zip(*(a.reshape(-1, *a.shape[-2:]) for a in (bead, is_beside)), strict=True):
        plane -= stats.trim_mean(plane[rim], 0.05) if rim.any() else 0
    return bead, is_own


def _centre(part: np.ndarray, start: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """To a fraction of a voxel: the point that is the centroid under a Gaussian window around itself."""
    centre, deviations = start.astype(np.float64), widths / math.sqrt(8 * math.log(2))
    box = _box(start, np.ceil(2 * widths))
    core = part[box]
    corner = np.array([side.start for side in box])
    grids = np.ix_(*(np.arange(n) + first for n, first in zip(core.shape, corner, strict=True)))
    for _ in range(ALIGNING_ROUNDS):
        window = math.prod(np.exp(-(((g - c) / d) ** 2) / 2) for g, c, d in zip(grids, centre, deviations, strict=True))
        centre = corner + np.array(ndimage.center_of_mass(core * window))
    return centre
