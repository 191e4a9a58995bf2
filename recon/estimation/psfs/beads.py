"""A PSF from an image or a stack of beads: the mean of those that are single, whole and not clipped.

A grid of PSFs is their least-squares fit, with each bead a bilinear blend of the kernels around it.
"""

import math
from collections import Counter
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import scipy
import torch
from scipy import ndimage

from recon.errors import ReconError
from recon.estimation.psfs.measures import half_widths
from recon.physics.operators.psf_background import without_background
from recon.physics.operators.varying import shares
from recon.regions import evenly_spaced

LEAST_PEAK, FAINTEST = 10.0, 0.15  # times the noise of the smoothed stack; of a bright bead's height
SPECK = 0.06  # of a bead's height: its neighbours in the plane have more than this
# In widths at half maximum.
EDGE, CROWDED, REACH = 1.25, 2.5, 4.0
WIDEST, BRIGHTEST = 1.2, 1.8  # times the usual bead; a clump is more
MOST_BEADS, MOST_WIDTH = 400, 64
ALIGNING_ROUNDS, FITTING_ROUNDS = 12, 8
DIMMING = 4.0  # a field's widest beads may be so many times as faint at their peaks
LEAST_SUPPORT = 0.3  # beads, by their shares in a cell
STIFFNESS = 0.01  # beads: how strongly a cell is drawn to its neighbours


class Average(NamedTuple):
    psf: np.ndarray  # with a grid, (cell, *space)
    used: int
    rejected: Counter[str]  # by the reason


def average_beads(
    stack: np.ndarray, peak_value: float, size: tuple[int, ...] | None = None, grid: tuple[int, ...] | None = None
) -> Average:
    """`stack` is 2-D or 3-D, and clips at `peak_value`. `size` is the PSF's in voxels, and `grid` counts its cells."""
    cells = grid or (1,) * stack.ndim
    if not np.isfinite(stack).all():
        raise ReconError("It holds NaN or infinite values. Crop them away.")
    lifted = (stack - np.median(stack)).astype(np.float32)
    faintest = FAINTEST / DIMMING if grid else FAINTEST
    smooth, peaks, specks = _peaks(lifted, 0.5 if stack.dtype.kind in "iu" else 0.0, faintest)
    if not len(peaks):
        raise ReconError(
            "No beads were found: nothing stands clear of the noise. Expose for longer, or check the file."
        )
    widths = _usual_widths(smooth, peaks)
    peaks = _distinct(smooth, peaks, widths)
    blends, own_widths = _blends(peaks, stack.shape, cells), _widths_at(smooth, peaks)
    widths = _trend(own_widths, blends, cells) if grid else np.broadcast_to(widths, peaks.shape)
    reasons = _reasons(stack, smooth, peaks, own_widths, widths, peak_value, blends, cells)
    rejected = Counter(filter(None, reasons)) + Counter({"hot pixels": specks})
    if all(reasons):
        why = ", ".join(f"{count} {reason}" for reason, count in rejected.items())
        raise ReconError(f"No bead can be used ({why}). Image sparser beads, unclipped, with room around them.")
    good = np.flatnonzero([not reason for reason in reasons])
    good = np.array(evenly_spaced(good, MOST_BEADS * max(math.prod(cells) // 9, 1))) if grid else good[:MOST_BEADS]
    if (support := blends[good].sum(0)).min() < LEAST_SUPPORT:
        cell = ", ".join(str(i + 1) for i in np.unravel_index(support.argmin(), cells))
        raise ReconError(f"No usable bead lies near the cell ({cell}). Take a coarser psf_grid, or image more beads.")
    largest = np.abs(peaks[good, :, None] - np.stack([np.zeros(stack.ndim), stack.shape], 1)).max((0, 2)) - 2
    wanted = np.ceil(REACH * widths[good].max(0)) if size is None else np.array(size) // 2
    reach = np.minimum(wanted, largest).astype(int)
    beads = (_aligned(lifted, peaks[i], np.delete(peaks, i, 0), widths[i], reach) for i in good)
    heights = smooth[tuple(peaks[good].T)]
    fit = _grid_fit(list(beads), blends[good], cells) if grid else [_mean(beads, heights)]
    psfs = [without_background(kernel, "The beads' mean", 0.0)[0] for kernel in fit]
    psfs = [psf / psf.sum() for psf in psfs]
    return Average(np.stack(psfs) if grid else psfs[0], len(good), rejected)


def _mean(beads: Iterable[tuple[np.ndarray, np.ndarray]], heights: np.ndarray) -> np.ndarray:
    """One bead at a time, since those of a widefield stack are large."""
    total: Any = 0.0
    weight: Any = 0.0
    for (bead, is_own), height in zip(beads, heights.tolist(), strict=True):
        total, weight = total + height * bead * is_own, weight + height**2 * is_own
    return total / np.maximum(weight, 1e-30)


def _grid_fit(beads: list[tuple[np.ndarray, np.ndarray]], blends: np.ndarray, cells: tuple[int, ...]) -> np.ndarray:
    """In turns with each bead's light. Where a bead is hidden, the last fit stands in for it."""
    seen, is_own = (np.stack([part.ravel() for part in parts]) for parts in zip(*beads, strict=True))
    filled = np.where(is_own, seen, 0).astype(np.float32)
    light = filled.sum(1, keepdims=True).clip(filled.max(1, keepdims=True))
    for _ in range(FITTING_ROUNDS):
        usual = np.median(light)
        kernels = (_inverse(blends * light / usual, cells) / usual).astype(np.float32) @ filled
        kernels /= kernels.sum(1, keepdims=True)
        model = blends.astype(np.float32) @ kernels
        light = (is_own * model * filled).sum(1, keepdims=True) / (is_own * model**2).sum(1, keepdims=True)
        filled = np.where(is_own, filled, light * model)
    return kernels.astype(np.float64).reshape(-1, *beads[0][0].shape)


def _blends(peaks: np.ndarray, shape: tuple[int, ...], cells: tuple[int, ...]) -> np.ndarray:
    """Each bead's share in each cell."""
    blends = np.ones((len(peaks), 1))
    for places, count in zip(((peaks + 0.5) / shape).T, cells, strict=True):
        blends = (blends[..., None] * shares(torch.from_numpy(places), count).numpy()[:, None]).reshape(len(peaks), -1)
    return blends


def _inverse(blends: np.ndarray, cells: tuple[int, ...]) -> np.ndarray:
    """From the beads' values to the cells', by least squares."""
    unit = np.eye(math.prod(cells)).reshape(*cells, -1)
    steps = np.concatenate([np.diff(unit, axis=axis).reshape(-1, unit.shape[-1]) for axis in range(len(cells))])
    return np.linalg.lstsq(blends.T @ blends + STIFFNESS * steps.T @ steps, blends.T)[0]


def _trend(values: np.ndarray, blends: np.ndarray, cells: tuple[int, ...]) -> np.ndarray:
    """What each bead's place leads one to expect of its positive (bead, kind) values. Outliers count for little."""
    is_known = np.isfinite(values).all(1, keepdims=True)
    logarithms, trust = np.log(np.where(is_known, values, 1)), 1.0 * is_known
    for _ in range(FITTING_ROUNDS):
        fit = blends @ _inverse(trust * blends, cells) @ (trust * logarithms)
        trust = is_known / np.hypot(1, np.abs(logarithms - fit).max(1, keepdims=True) / math.log(WIDEST) * 2)
    return np.exp(fit)


def _peaks(lifted: np.ndarray, least_noise: float, faintest: float) -> tuple[np.ndarray, np.ndarray, int]:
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
    return smooth, peaks[order[heights[order] > faintest * bright]], int(is_speck.sum())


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
    heights, tree = smooth[tuple(peaks.T)], scipy.spatial.KDTree(peaks / widths)
    is_kept = np.ones(len(peaks), bool)
    for higher, lower in sorted(tree.query_pairs(CROWDED)):
        apart = (peaks[higher] - peaks[lower]) / widths
        is_lobe = heights[lower] < 0.25 * heights[higher] or np.hypot(*apart[-2:]) < 0.7
        is_kept[lower] &= not (is_kept[higher] and is_lobe)
    return peaks[is_kept]


def _reasons(
    stack: np.ndarray,
    smooth: np.ndarray,
    peaks: np.ndarray,
    own_widths: np.ndarray,
    widths: np.ndarray,
    peak_value: float,
    blends: np.ndarray,
    cells: tuple[int, ...],
) -> list[str]:
    """Why each is rejected, or "" if it is not. `widths` are those that are usual at its place."""
    top, heights = stack.max(), smooth[tuple(peaks.T)][:, None]
    boxes = map(_box, peaks, np.ceil(widths / 2))
    at_top = np.array([(stack[box] == top).sum() for box in boxes])
    # A few levels of an integer file may tie by chance.
    can_tie = top - np.median(stack) < 200 and stack.dtype.kind in "iu"
    fewest = 1 if top == peak_value else 6 if can_tie else 1 if at_top.sum() > 2 else 2
    usual = np.median(widths, 0)
    nearest = scipy.spatial.KDTree(peaks / usual).query(peaks / usual, 2)[0][:, 1] * (usual / widths).mean(1)
    faults = {
        "saturated": at_top >= fewest,
        "at the edge": ((peaks < EDGE * widths) | (peaks > np.array(stack.shape) - 1 - EDGE * widths)).any(1),
        "too near another": nearest < CROWDED,
    }
    is_fair = ~np.any(list(faults.values()), 0) & np.isfinite(own_widths).all(1)
    if is_fair.any():
        wider, brighter = own_widths / widths, (heights / _trend(heights, blends, cells))[:, 0]
        is_wide = ~(wider < WIDEST * np.quantile(wider[is_fair], 0.35, axis=0)).all(1)
        faults["clumps"] = is_wide | (brighter > BRIGHTEST * np.median(brighter[is_fair]))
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
        curve = scipy.interpolate.make_interp_spline(np.arange(length), bead, k=5 if length > 5 else 1, axis=axis)
        bead = curve((middle + np.arange(-side, side + 1)).clip(0, length - 1))
    is_own = ((places > -0.5) & (places < np.array(part.shape) - 0.5)).all(-1)
    distance = np.linalg.norm(offsets / widths, axis=-1)
    for other in others[(np.abs(others - peak) < 2 * reach + CROWDED * widths).all(1)]:
        is_own &= np.linalg.norm((places + corner - other) / widths, axis=-1) > np.minimum(1.5 * distance, REACH)
    # Plane by plane, since a coverslip or a mounting medium glows on one side of the focus.
    sideways = np.linalg.norm(offsets[..., -2:] / widths[-2:], axis=-1)
    is_beside = is_own & (sideways > max(0.9 * np.min(reach[-2:] / widths[-2:]), CROWDED))
    for plane, rim in zip(*(a.reshape(-1, *a.shape[-2:]) for a in (bead, is_beside)), strict=True):
        plane -= scipy.stats.trim_mean(plane[rim], 0.05) if rim.any() else 0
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
