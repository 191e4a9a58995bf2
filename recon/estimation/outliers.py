"""Values that did not come through the optics: hot and dead pixels, impulses, particle tracks, bad rows and columns.

An outlier stands far above its neighbours, and lacks the halo that a real point has. Where the PSF gives every point a
halo, that proves it. Otherwise the rest of the image must speak against it: the scene is seldom so sharp elsewhere, or
the suspects are stuck at one value.
"""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

SURE, LIKELY = 8.0, 4.5  # times the noise: no image reaches the first by chance, and few pixels the second
WITHIN_A_DEVIATION = 0.68  # of normal values
FEWEST_LEVELS = 6  # of the file's smallest step: a lone photon on black is not a hot pixel
# The most that an outlier's neighbours have of its height: with no PSF, with one, and among many other outliers.
HALO, HALO_IF_BLURRED, HALO_IF_DENSE = 0.05, 0.1, 0.25
LEAST_HALO = 0.2  # of its value, that a PSF must give a neighbour to count as lighting it
NARROW = 0.1  # of a PSF's light in its peak, as at a Gaussian's width of 1.25 pixels
RANGE_SHARE = 0.1  # a lower spike does a deblurring no harm
SHARPER, ODDS = 1.25, 2  # suspects outnumber so many times the scene's own bends that come within that factor of them
DENSE, FEWEST_DENSE = 5e-4, 20  # of the pixels, and in all: more lone points than any clean photograph has
FEWEST_STUCK, STUCK_SHARE = 6, 0.2  # suspects of one value, and their share of all the pixels that have it
MOST_SALT = 0.25  # of the pixels: more at one value are the scene's black or white
BROAD_SCENE = 2.5  # times the noise: the range of local means, if there is more to the scene than the suspects
SAMPLES, NEAR = 16_000, 5  # pixels that are enough to tell the noise; and to each side of a point, to tell it there
SEGMENT, SHORTEST_LINE = 12, 0.35  # pixels that a line is judged by at once; its least share of the frame
MOST_LINES, MOST_LINE_SHARE = 6, 0.02  # more than both are a ruled page or a grating
STUCK_CHANGES, LIVE_CHANGES = 0.05, 0.5  # the shares of a line's steps that change its value
REACH = 3  # pixels to each side, by which a line is judged
RIM = 0.02  # of the width: with no PSF, a line so near the edge is the picture's own frame

_DISTANCE = np.maximum.outer(*[np.abs(np.arange(-2, 3))] * 2)
_SLOPES = (np.indices(_DISTANCE.shape) - 2) / 4
RING, AROUND = _DISTANCE == 2, _DISTANCE == 1
_AROUND = np.nonzero(AROUND)


class _Points(NamedTuple):
    where: np.ndarray
    height: np.ndarray  # signed, over the pixels around it


def lit_neighbours(kernel: np.ndarray | None) -> int:
    """How many of its eight neighbours, up to four, share the light of any pixel that a point lit."""
    if kernel is None or kernel.min() < 0:
        return 0
    plane = kernel[np.unravel_index(kernel.argmax(), kernel.shape)[:-2]]
    bright = plane > RANGE_SHARE / 2 * plane.max()
    around = sliding_window_view(np.pad(plane, 2), RING.shape)[bright][:, AROUND]
    most = 4 if plane.max() < NARROW * plane.sum() else 3  # a narrow point on a pixel's corner lights four in all
    return min(int((around >= LEAST_HALO * plane[bright][:, None]).sum(1).min()), most)


def outlying_points(plane: np.ndarray, lit: int = 0) -> np.ndarray:
    """Where a plane, with NaN at its missing pixels, has outliers. `lit` is `lit_neighbours` of its PSF."""
    found = np.zeros(plane.shape, bool)
    if min(plane.shape) < len(RING) or (noise := _noise(plane)) is None:
        return found
    lone = _lone(plane, noise, SURE, HALO_IF_BLURRED if lit > 1 else HALO, max(lit, 2))
    salted = _salt_and_pepper(plane, noise)
    if not (lone.where.any() or salted.any()):
        return found
    rest, sizes = plane - lone.height, np.abs(lone.height)
    if lit > 1:
        found = sizes > RANGE_SHARE * np.ptp(np.nanquantile(rest[:: max(1, rest.size // SAMPLES)], [0.01, 0.99]))
        found[found] = sizes[found] > SURE * _noise_around(rest, found)
    elif not _is_broad(rest, noise):
        return found
    elif _is_noisy(plane):
        found = sizes >= _least_unreal(sizes[lone.where], rest)
    stuck = _stuck(plane, lone.where) | salted
    others = (lone.where if stuck.any() else found) & ~stuck
    # Photons that were amplified are lone points too, but never darker than their ground.
    is_dense = others.sum() > max(FEWEST_DENSE, DENSE * plane.size, STUCK_SHARE * lone.where.sum())
    if is_dense and (lit > 1 or stuck.any() or (lone.height[others] < 0).mean() > STUCK_SHARE):
        return _with_the_likely(plane, found | stuck)
    return found | stuck


def _salt_and_pepper(plane: np.ndarray, noise: float) -> np.ndarray:
    """Many lone points at the very top or bottom of the range need less proof each, as in heavy noise they must."""
    found = np.zeros(plane.shape, bool)
    for sign, at_end in ((-1, plane == np.nanmin(plane)), (1, plane == np.nanmax(plane))):
        if not max(FEWEST_STUCK, DENSE * plane.size) < at_end.sum() < MOST_SALT * plane.size:
            continue
        if (lone := _lone(plane, noise, LIKELY, HALO_IF_DENSE, 2, at_end).where).mean() > DENSE:
            # Noise that was clipped has as many points that stop short of the end.
            others = sign * _lone(plane, noise, LIKELY, HALO_IF_DENSE, 2, ~at_end).height > 0
            found |= _stuck(plane, lone) if lone.sum() > ODDS * others.sum() else False
    return found


def _lone(plane: np.ndarray, noise: float, least: float, halo: float, lit: int, among: Any = True) -> _Points:
    """Those over `least` deviations high, with fewer than `lit` neighbours above the share `halo` of that."""
    padded = np.pad(plane, 2, mode="reflect")
    beside = padded[1:-3, 2:-2] + padded[3:-1, 2:-2] + padded[2:-2, 1:-3] + padded[2:-2, 3:-1]
    rise = plane - beside / 4
    rows, columns = np.nonzero((np.abs(rise) > least / 2 * noise) & among)
    sign = np.sign(rise[rows, columns])
    # Most are the scene's own edges, which their nearest neighbours show more quickly.
    eight = np.sort(sign[:, None] * padded[rows[:, None] + _AROUND[0], columns[:, None] + _AROUND[1]], 1)
    stands_out = ~(2 * (sign * plane[rows, columns] - eight[:, -lit]) < eight[:, -lit] - eight[:, 0])
    rows, columns, sign = rows[stands_out], columns[stands_out], sign[stands_out]
    near = sign[:, None, None] * sliding_window_view(padded, RING.shape)[rows, columns]
    near = np.where(np.isnan(near), (sign * beside[rows, columns] / 4)[:, None, None], near)
    down, across = np.median(near[:, -1] - near[:, 0], 1), np.median(near[..., -1] - near[..., 0], 1)
    near -= np.tensordot(np.stack([down, across], 1), _SLOPES, 1)
    near -= np.median(near[:, RING], 1)[:, None, None]
    # No median: a slope can pass through two whole sides of the ring, as beside a pair of real lines.
    height, scatter = near[:, 2, 2], np.quantile(np.abs(near[:, RING]), WITHIN_A_DEVIATION, axis=1)
    is_lone = height > least * np.maximum(noise, 0.7 * scatter)
    chance = (1.5 if lit < 3 else 0.3) * np.maximum(noise, scatter)  # noise lifts the highest of eight the most
    is_lone &= np.sort(near[:, AROUND], 1)[:, -lit] < np.minimum(halo * height + chance, height / 3)
    heights = np.zeros_like(plane)
    heights[rows[is_lone], columns[is_lone]] = (sign * height)[is_lone]
    return _Points(heights != 0, heights)


def _with_the_likely(plane: np.ndarray, found: np.ndarray) -> np.ndarray:
    """Among many outliers less proof will do. Each round judges by a plane from which more of them are gone."""
    for _ in range(3):
        rest = np.where(found, ndimage.median_filter(_filled(plane), 5 if found.mean() > 0.05 else 3), plane)
        more = _lone(rest, _noise(rest) or np.inf, LIKELY, HALO_IF_DENSE, 2).where & ~found
        if not more.any():
            break
        found = found | more
    return found


def _noise(plane: np.ndarray) -> float | None:
    """Near its largest, since photon noise grows with the light. Of the two bends at a pixel the less is taken, so
    that neither a line nor an outlier's neighbours count."""
    step = max(1, plane.size // SAMPLES)
    above, lines, below = plane[:-2:step], plane[1:-1:step], plane[2::step]
    bends = np.minimum(np.abs(np.diff(lines, 2)), np.abs(above - 2 * lines + below)[:, 1:-1])
    bends, steps = bends[np.isfinite(bends)], np.diff(np.unique(lines[np.isfinite(lines)]))
    if not len(bends) or not len(steps):
        return None
    return max(float(np.quantile(bends, 0.8)) / 2.1, FEWEST_LEVELS / SURE * float(np.quantile(steps, 0.1)))


def _noise_around(plane: np.ndarray, where: np.ndarray) -> np.ndarray:
    """At each of some pixels. A small bright object on black has more photon noise than the whole image shows."""
    near = sliding_window_view(np.pad(_filled(plane), NEAR, mode="reflect"), (2 * NEAR + 1,) * 2)[where]
    bends = np.minimum(np.abs(np.diff(near[:, 1:-1], 2, 2)), np.abs(np.diff(near[..., 1:-1], 2, 1)))
    return np.median(bends.reshape(len(near), (2 * NEAR - 1) ** 2), 1)  # which for white noise is 0.99 deviations


def _filled(plane: np.ndarray) -> np.ndarray:
    return np.where(np.isnan(plane), np.nanmedian(plane), plane) if np.isnan(plane).any() else plane


def _is_broad(rest: np.ndarray, noise: float) -> bool:
    return bool(np.ptp(ndimage.uniform_filter(_filled(rest), 7)) > BROAD_SCENE * noise)


def _is_noisy(plane: np.ndarray) -> bool:
    """Or else it was drawn, and no detector made it."""
    return bool(np.mean(np.diff(plane[:: max(1, plane.size // SAMPLES)]) == 0) < 0.75)


def _bends(plane: np.ndarray) -> np.ndarray:
    across, down = np.abs(np.diff(plane[1:-1], 2, 1)), np.abs(np.diff(plane[:, 1:-1], 2, 0))
    return np.nan_to_num(np.fmax(across, down)).ravel()


def _least_unreal(heights: np.ndarray, rest: np.ndarray) -> float:
    """The least height from which on the suspects clearly outnumber what the scene itself does."""
    heights, bends = np.sort(heights)[::-1], _bends(rest)
    bends = np.sort(bends[bends > heights.min(initial=np.inf) / SHARPER])
    rivals = len(bends) - np.searchsorted(bends, heights / SHARPER)
    is_clear = np.arange(1, len(heights) + 1) > ODDS * rivals
    return float(heights[is_clear].min(initial=np.inf))


def _stuck(plane: np.ndarray, lone: np.ndarray) -> np.ndarray:
    """The pixels of a value that many suspects have, and few other pixels; but for areas of that value."""
    stuck, (values, counts) = np.zeros(plane.shape, bool), np.unique(plane[lone], return_counts=True)
    is_common = counts >= max(FEWEST_STUCK, STUCK_SHARE * counts.sum())
    for value, count in zip(values[is_common], counts[is_common], strict=True):
        if count >= STUCK_SHARE * (alike := plane == value).sum():
            stuck |= alike & ~ndimage.maximum_filter(ndimage.uniform_filter(1.0 * alike, 3) > 0.6, 3)
    return stuck


def outlying_columns(plane: np.ndarray, lit: int = 0) -> np.ndarray:
    """Which columns are hot or dead, wholly or from some row to an edge. They are one or two pixels wide."""
    found, count = np.zeros(plane.shape[1], bool), len(plane) // SEGMENT
    if count < 3 or len(found) <= 2 * REACH or (noise := _noise(plane)) is None:
        return found
    whole = np.pad(_filled(plane), ((0, 0), (REACH, REACH)), mode="reflect")
    pieces = whole[: count * SEGMENT].reshape(count, 3, 4, -1)[:, :, :3]
    segments = _middle(*_middle(*pieces.transpose(2, 1, 0, 3)))  # nearly their medians, in a tenth of the time
    rise = segments - ndimage.median_filter(segments, (1, 5), mode="nearest")
    is_high = {sign: sign * rise > LIKELY / 2 * noise for sign in (1, -1)}
    suspects = {sign: high.mean(0) >= SHORTEST_LINE for sign, high in is_high.items()}
    bends = cache(lambda: _bends(np.where(suspects[1] | suspects[-1], np.nan, whole)))  # the scene's own
    for sign, high in is_high.items():
        for i in np.flatnonzero(suspects[sign][REACH:-REACH]).tolist():
            found[i] |= _is_bad(whole, sign * segments, high[:, i + REACH], i + REACH, noise, lit, bends)
    sizes = np.pad(np.abs(rise[:, REACH:-REACH]).mean(0), 1)
    found &= 3 * sizes[1:-1] > np.maximum(sizes[:-2], sizes[2:])  # a bad line shifts its neighbours' medians
    # One value all along, between neighbours that vary, needs no height: noise may be as high.
    changes = np.pad((np.diff(whole[:, REACH:-REACH], axis=0) != 0).mean(0), 2, mode="reflect")
    stuck = (changes[2:-2] < STUCK_CHANGES) & (np.minimum(changes[:-4], changes[4:]) > LIVE_CHANGES)
    found = (found | stuck) & (np.isfinite(plane).mean(0) > SHORTEST_LINE)
    if lit > 2 or not found.any():
        return found
    rim = max(round(RIM * len(found)), 1)
    found[:rim] = found[-rim:] = False
    is_ruled = found.sum() > max(MOST_LINES, MOST_LINE_SHARE * len(found))
    return found & (not is_ruled) & (stuck | _is_broad(plane[:, ~found], noise))


def _middle(a: np.ndarray, b: np.ndarray, c: np.ndarray) -> np.ndarray:
    return np.maximum(np.minimum(a, b), np.minimum(np.maximum(a, b), c))


def _is_bad(
    plane: np.ndarray,
    segments: np.ndarray,
    is_high: np.ndarray,
    column: int,
    noise: float,
    lit: int,
    bends: Callable[[], np.ndarray],
) -> bool:
    """Of a column that is brighter than its neighbours in the segments `is_high`."""
    near = segments[is_high, column - REACH : column + REACH + 1]
    profile = np.median(near - np.median(near[:, [0, 1, -2, -1]], 1, keepdims=True), 0)
    height, beside = profile[REACH], np.sort(profile[[REACH - 1, REACH + 1]])
    is_double = beside[1] > height / 2
    if height < LIKELY / 2 * noise or beside[0 if is_double else 1] > 1.5 * HALO_IF_BLURRED * height:
        return False
    if lit > 3 and not is_double and height > ODDS * _unevenness(profile):
        return True
    lines = plane[np.flatnonzero(is_high.repeat(SEGMENT)), column - 2 : column + 3 : 2]
    steps, is_ground = np.abs(np.diff(lines, axis=0)), np.abs(plane - np.median(lines[:, 1])) < height / 10
    # A stuck line lacks the noise. So does the paper between two lines of text, but its value is everywhere.
    if np.quantile(steps[:, 1], 0.75) < np.median(steps[:, ::2]) / 2 and is_ground.mean() < MOST_SALT:
        return True
    ends = max(np.cumprod(is_high).mean(), np.cumprod(is_high[::-1]).mean())
    if ends < (1 if is_double else SHORTEST_LINE) or not (lit or _is_noisy(plane)):
        return False
    rivals = np.sum(bends() > 2 * height / SHARPER)
    return bool(rivals < (0.01 * plane.size if is_high.all() else len(plane) * ends * ODDS * MOST_LINES / 2))


def _unevenness(profile: np.ndarray) -> float:
    """How far the scene to both sides of a line is from one slope. Where it bends, its own crest is no outlier."""
    places = np.delete(np.arange(len(profile)), REACH)
    return float(np.ptp(profile[places] - np.polyval(np.polyfit(places, profile[places], 1), places)))
