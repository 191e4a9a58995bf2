"""A bead as the camera saw it: on an offset, in noise, and perhaps beside others."""

import numpy as np
from scipy import ndimage

from recon.errors import ReconError
from recon.notes import Note

SMALLEST = 9  # pixels a side; a smaller kernel has no rim to speak of
LEAST_SHARE = 0.05  # of the weight: less background than this is left
FLAT = 1.6  # the rim varies by at most this many times its noise
LEAST_PEAK = 8.0  # times the noise
NEIGHBOUR_HEIGHT, NEIGHBOUR_VALLEY, NEIGHBOUR_DISTANCE = 0.1, 0.25, 2.0  # of the peak, its own height, the width


def without_background(weights: np.ndarray, subject: str, level: float | None) -> tuple[np.ndarray, list[Note]]:
    """Over a large PSF the background can outweigh the bead itself. It is measured at the rim if `level` is None."""
    if level is None and min(weights.shape[-2:]) < SMALLEST:
        return weights, []
    sides = [*np.moveaxis(weights[..., [0, -1], :], -2, 0), *np.moveaxis(weights[..., [0, -1]], -1, 0)]
    rim, bends = (np.concatenate([part.ravel() for part in parts]) for parts in (sides, [np.diff(s, 2) for s in sides]))
    noise = 1.48 * float(np.median(np.abs(bends))) / 6**0.5 if len(bends) else 0.0
    if level is None:
        level = float(np.median(rim))
        scatter = 1.48 * np.median(np.abs(rim - level))
        # Noise that is clipped at zero becomes a background too.
        share = (abs(level) + 0.4 * noise) * weights.size / np.abs(weights).sum()
        is_flat = scatter <= FLAT * noise and weights.max() - level > max(LEAST_PEAK * noise, level - weights.min())
        if share < LEAST_SHARE or not is_flat or level - weights.min() > max(6 * noise, 0.2 * weights.max(), level):
            return weights, []
    if level >= weights.max():
        raise ReconError(f"{subject} has nothing above a background of {level:.4g}. Lower psf_background.")
    lifted = weights - level
    smooth, smooth_noise = ndimage.uniform_filter(lifted, 3), noise / 3 ** (weights.ndim / 2)
    is_near, others = _nearest_to_middle(smooth, noise)
    regions, _ = ndimage.label((smooth > 3 * smooth_noise) & is_near, np.ones((3,) * weights.ndim))
    # Rings and lobes stay, where they stand clear of the noise.
    kept = np.isin(regions, np.unique(regions[(smooth > 6 * smooth_noise) & is_near])) & (regions > 0)
    cleaned = np.where(kept if kept.any() else True, lifted, 0).clip(0)
    return cleaned, [Note("psf.background", {"subject": subject, "level": level, "noise": noise, "others": others})]


def _nearest_to_middle(smooth: np.ndarray, noise: float) -> tuple[np.ndarray, int]:
    """Where the bead in the middle is the nearest one, and how many others there are.

    A PSF of several lobes has none in the middle, and one that was computed has no noise: both stay whole.
    """
    view = smooth.reshape(-1, *smooth.shape[-2:]).max(0)
    everywhere = np.ones(view.shape, bool)
    is_top = (view == ndimage.maximum_filter(view, 5)) & (view > max(NEIGHBOUR_HEIGHT * view.max(), 3 * noise))
    tops = np.argwhere(is_top)
    if len(tops) < 2 or not noise:
        return everywhere, 0
    from_middle = np.hypot(*(tops - np.array(view.shape) // 2).T)
    bead = tops[from_middle.argmin()]
    cores, _ = ndimage.label(view > view[tuple(bead)] / 2)
    width = 2 * np.sqrt((cores == cores[tuple(bead)]).sum() / np.pi)
    if from_middle.min() > width:
        return everywhere, 0

    def is_apart(top: np.ndarray) -> bool:
        valley = ndimage.map_coordinates(view, np.linspace(bead, top, 32).T, order=1).min()
        return bool(np.hypot(*(top - bead)) > NEIGHBOUR_DISTANCE * width and valley < NEIGHBOUR_VALLEY * view[*top])

    others, grid = [top for top in tops if is_apart(top)], np.moveaxis(np.indices(view.shape), 0, -1)
    for top in others:
        everywhere &= ((grid - bead) ** 2).sum(-1) < ((grid - top) ** 2).sum(-1)
    return everywhere, len(others)
