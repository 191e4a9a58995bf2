"""Pooling more frames than a network sees at once, wherever they are alike.

The mean of a run of frames is denoised, and takes the place of their results at each pixel where none of them differs
from it by more than noise would. So a still scene gains from all its frames, and a brief event keeps its own.
"""

from collections.abc import Callable

import numpy as np
from scipy import ndimage

from recon.networks.stacks import GROUP

FIRST_RUN = 4 * GROUP  # frames; each further run is four times as long
EVENT = (4.0, 5.0)  # deviations, between which a frame's own result takes over
DRIFT = (1.5, 2.1)  # the same for the mean square of them all; at 1.75 pooling gains what it loses
WIDTHS, NEAR = (0.8, 1.5, 3.0), 4.0  # pixels: the sizes of the events, and the reach of a variance


def pool_alike(
    results: list[np.ndarray],
    frames: np.ndarray,
    denoised: Callable[[np.ndarray, int], list[np.ndarray]],
    coarseness: float,
) -> None:
    """Change the images, and then any maps, of (frame, sample, height, width) `frames`, which are NaN where missing.

    `denoised(means, count)` restores means of so many frames. `coarseness` is the noise's power at low frequencies,
    over that of white noise.
    """
    count, length, images = len(frames), FIRST_RUN, results[0]
    while count >= 2 * GROUP:
        runs = [slice(run[0], run[-1] + 1) for run in np.array_split(np.arange(count), max(count // length, 1))]
        for run in (run for run in runs if np.isfinite(frames[run]).any()):
            seen = np.isfinite(frames[run]).sum(0)
            mean = np.where(seen, np.nansum(frames[run], 0) / np.maximum(seen, 1), np.nan).astype(np.float32)
            noise = _smoothed(np.nansum((frames[run] - images[run]) ** 2, 0), NEAR) / (
                _smoothed(1.0 * seen, NEAR) + 1e-9
            )
            weight = _stillness(np.nan_to_num(frames[run] - mean), coarseness * noise) * (seen > GROUP)
            if weight.mean() > 0.05:
                for own, pooled in zip(results, denoised(mean[None], round(seen.mean()) or 1), strict=True):
                    own[run] += weight * (pooled[0] - own[run])
        if len(runs) == 1:
            return
        length *= 4


def _smoothed(x: np.ndarray, width: float, mode: str = "reflect") -> np.ndarray:
    return ndimage.gaussian_filter(x, width, mode=mode, axes=(-2, -1))


def _stillness(changes: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """From 0 to 1 at each pixel, for the frames' differences from their mean."""
    quarters = np.stack([part.sum(0) / np.sqrt(len(part)) for part in np.array_split(changes, 4)])
    largest, drift = np.zeros(variance.shape), np.zeros(variance.shape)
    for width in WIDTHS:
        # With zeros outside the frame, since mirrored noise would add up.
        deviation = np.sqrt(variance / (4 * np.pi)) / width + 1e-30
        each, of_quarters = (np.abs(_smoothed(x, width, "constant")) / deviation for x in (changes, quarters))
        largest = np.maximum.reduce([largest, each.max(0), of_quarters.max(0)])
        drift = np.maximum(drift, _smoothed(np.square(of_quarters).sum(0) / 3, 3 * width + 1))
    moving = np.maximum(np.interp(largest, EVENT, (0, 1)), np.interp(drift, DRIFT, (0, 1))).max(0)
    return 1 - _smoothed(ndimage.maximum_filter(moving, 5), 1.0)
