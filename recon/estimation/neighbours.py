"""Whether the neighbouring planes of a stack show nearly the same scene."""

import numpy as np

from recon.estimation.correlation import Denoise
from recon.regions import evenly_spaced, middle

PAIRS, WINDOW = 3, 128  # each pair takes two passes of a network
LEFT_NOISE = 0.25  # of the noise's variance: how far two denoised views of one scene differ
FLAT = 0.02  # of the same: the least change from pixel to pixel that a scene is credited with
UNRELATED = 1.3  # the variance of two planes' difference over their own: 2 if they have nothing in common
FARTHEST = 8.0  # pixels: planes that are farther apart no longer help one another


def plane_distance(stack: np.ndarray, denoise: Denoise) -> float:
    """How many pixels apart, and at least one, the planes of a (plane, sample, height, width) stack seem to be.

    A scene is taken to change as a random walk does, with the root of the distance. Missing pixels are NaN.
    """
    windows, distances = middle(stack, WINDOW), []
    is_whole = np.isfinite(windows).mean((1, 2, 3)) > 0.5
    for first in evenly_spaced(np.flatnonzero(is_whole[1:] & is_whole[:-1]).tolist(), PAIRS):
        pair = np.nan_to_num(windows[first : first + 2], nan=float(np.nanmean(windows[first : first + 2])))
        clean = np.stack([denoise(plane) for plane in pair])
        noise, across = np.mean((pair - clean) ** 2), np.mean((clean[1] - clean[0]) ** 2)
        along = np.mean([np.mean(np.diff(clean, axis=axis) ** 2) for axis in (-2, -1)])
        # Under strong noise, two unrelated scenes differ by less than the noise that is left in them.
        spread = clean.var((-2, -1)).mean()
        is_unrelated = spread > FLAT * noise and np.var(clean[1] - clean[0]) > UNRELATED * spread
        distances.append(np.inf if is_unrelated else (across - LEFT_NOISE * noise) / max(along + FLAT * noise, 1e-300))
    return max(float(np.median(distances)), 1.0) if distances else np.inf
