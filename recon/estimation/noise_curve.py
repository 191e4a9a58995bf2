"""The variance of an image's noise at each brightness, from the image alone.

Flat blocks are picked by their low DCT frequencies and measured by their high ones, which are independent
of that choice (Ponomarenko et al. 2007), in bins of brightness (Colom and Buades 2013). A line through the
bins gives variance = gain · (brightness − offset) + σ².
"""

from typing import NamedTuple

import numpy as np
from scipy.fft import dctn

MOST_BLOCKS = 60_000  # more only cost time
BLOCKS_AT_ONCE = 1024  # few enough to stay in the cache
FLAT_SHARE = 0.1  # of each bin's blocks: so few that most scenes have that many without texture
# For a few bright objects on a wide background: their bins, and how far the log of a variance may be from the line.
SPARSE_BINS, FEWEST_IN_A_BIN, MOST_SCATTER = 5, 24, 0.5
DARKEST_SHARE, NOISE_REACH = 0.001, 3.0  # so few pixels lie so many deviations below their true value
SIGNAL_DEPENDENT = 1.5  # the rise in variance from dark to bright that marks photon noise


class Curve(NamedTuple):
    brightness: np.ndarray
    variance: np.ndarray
    blocks: np.ndarray  # how many were measured in each bin
    least: float  # the image's lowest value
    darkest: float  # the most that its darkest parts can be without their noise
    of_objects: "Curve | None" = None  # where only a few bright objects show that the noise rises


def noise_curve(planes: np.ndarray) -> Curve | None:
    size = 8 if min(planes.shape[-2:]) >= 32 else 4
    if min(planes.shape[-2:]) < size:
        return None
    stride = max(1, int(np.sqrt(planes.size / MOST_BLOCKS)))
    windows = np.lib.stride_tricks.sliding_window_view(planes, (size, size), axis=(-2, -1))
    windows = windows[..., ::stride, ::stride, :, :]
    places = np.indices(windows.shape[:-2]).reshape(planes.ndim, -1)
    batches = np.array_split(places, -(-places.shape[1] // BLOCKS_AT_ONCE), axis=1)
    means, highest, at_highest, texture, noise = np.hstack([_measure_blocks(windows[tuple(at)]) for at in batches])
    if len(means) < 4:
        return None
    # A thin dark line is in no block's mean.
    lines = np.nanquantile(planes[..., ::stride, ::stride], DARKEST_SHARE) + NOISE_REACH * np.sqrt(np.median(noise))
    least, darkest = float(np.nanmin(planes)), float(min(np.quantile(means, 0.005), lines))
    # Padding and saturation carry no noise.
    live = (at_highest < size**2) & ((highest < highest.max()) | (at_highest < 2))
    if live.sum() >= 4:
        means, texture, noise = means[live], texture[live], noise[live]

    def binned(bins: list[np.ndarray], flat_share: float) -> Curve:
        flats = [
            part[np.argsort(texture[part], kind="stable")[: max(int(flat_share * len(part)), 24)]] for part in bins
        ]
        brightness, variance, counts = np.array([(means[f].mean(), _trimmed_mean(noise[f]), len(f)) for f in flats]).T
        # Gaussian noise that was clipped at black looks like photon noise there.
        unclipped = brightness - least > 2 * np.sqrt(variance)
        keep = unclipped if unclipped.sum() >= max(3, len(bins) / 2) else np.ones(len(bins), bool)
        return Curve(brightness[keep], variance[keep], counts[keep], least, darkest)

    ranked = np.argsort(means, kind="stable")
    curve = binned(np.array_split(ranked, np.clip(len(means) * stride**2 // 700, 1, 16)), FLAT_SHARE)
    if is_signal_dependent(curve) or least < -curve.brightness[0]:
        return curve
    # Where the background fills every bin of equal count, the few bright objects need bins of their own.
    edges = np.linspace(np.quantile(means, 0.02), np.quantile(means, 0.995), SPARSE_BINS + 1)[1:-1]
    bins = [part for part in np.split(ranked, np.searchsorted(means[ranked], edges)) if len(part) >= FEWEST_IN_A_BIN]
    is_clear = len(bins) >= 3 and _rises_in_a_line(sparse := binned(bins, 0.5))
    return curve._replace(of_objects=sparse) if is_clear else curve


def _measure_blocks(blocks: np.ndarray) -> np.ndarray:
    """For each whole block: its mean, its highest value, how many have that, and its coarse and finest power."""
    blocks = blocks[np.isfinite(blocks).all((1, 2))].astype(np.float64)
    size, highest = blocks.shape[1], blocks.max((1, 2))
    at_highest = (blocks == highest[:, None, None]).sum((1, 2))
    power = dctn(blocks, axes=(1, 2), norm="ortho") ** 2
    order = np.add.outer(np.arange(size), np.arange(size))
    finest = order > 9 * size // 8
    texture, noise = power[:, (order > 0) & ~finest].mean(1), power[:, finest].mean(1)
    return np.stack([blocks.mean((1, 2)), highest, at_highest, texture, noise])


def _rises_in_a_line(curve: Curve) -> bool:
    """Clearly so: edges raise the variance too, but not in proportion to the light."""
    slope, intercept = fitted_line(curve)
    line = slope * curve.brightness + intercept
    return bool(line[-1] > 2 * line[0] > 0 and np.abs(np.log(curve.variance / line)).max() < MOST_SCATTER)


def _trimmed_mean(values: np.ndarray) -> float:
    """Without the odd block that a hot pixel or a fine pattern has spoilt."""
    return float(values[values <= 4 * np.median(values)].mean() or values.mean())


def fitted_line(curve: Curve) -> tuple[float, float]:
    """Slope and intercept, by least squares on relative errors, with the bins far above the line left out."""
    weights, design = (
        np.ones(len(curve.variance)),
        np.stack([curve.brightness, np.ones(len(curve.variance))], 1),
    )
    if len(weights) < 3 or not curve.variance.min() > 0:
        return 0.0, float(curve.variance.mean())
    design = design / [np.abs(curve.brightness).max(), 1]
    for _ in range(5):
        rows = weights / curve.variance
        fit = np.linalg.lstsq(design * rows[:, None], weights)[0]
        excess = 1 - design @ fit / curve.variance
        weights = 1 / np.sqrt(1 + (np.where(excess > 0, 2, 1) * excess / 0.15) ** 2)
    return float(fit[0] / np.abs(curve.brightness).max()), float(fit[1])


def is_signal_dependent(curve: Curve) -> bool:
    slope, intercept = fitted_line(curve)
    dark, bright = slope * curve.brightness[[0, -1]] + intercept
    return slope > 0 and bright > SIGNAL_DEPENDENT * dark and curve.least > -0.5 * curve.brightness[-1]
