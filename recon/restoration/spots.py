"""Giving a faint, lone spot the light back that a prior took for noise.

A least-squares estimate shrinks a spot that is hardly above the noise: by a quarter at five deviations.
"""

import numpy as np
import torch
from scipy import ndimage
from torch import Tensor
from torch.nn import functional

from recon.physics.operators.base import Physics, frame_padding
from recon.physics.operators.inpainting import unmasked

WIDTHS = (1.0, 1.5, 2.2)  # pixels: of the matched filters
SKY, SURROUNDINGS = 15, 41  # pixels a side, for the background and for the noise
# Each pair is a ramp, chosen on validation images, so that no set of them loses more than 0.05 dB.
SIGNIFICANT = (3.5, 4.5)  # deviations of the filtered data, whose own texture counts as noise
KEPT = (0.25, 0.45)  # of its height: what the denoiser removed nearly whole is an impulse, or speckle
UNEVEN = (0.4, 0.6)  # of its height, on a ring around it: it is part of a ridge or an edge
GIVEN_BACK = 0.7  # since spots that the noise happened to raise are found more often


def with_faint_spots(scene: Tensor, y: Tensor, physics: Physics) -> Tensor:
    """For (batch, 1, height, width) images, under an operator that keeps their light and their grid."""
    fit = unmasked(physics).A(scene)
    planes = zip((fit + physics.masked(y - fit))[:, 0].cpu().numpy(), fit[:, 0].cpu().numpy(), strict=True)
    light = torch.from_numpy(np.stack([lost_light(*pair) for pair in planes])[:, None]).to(scene)
    return scene + functional.pad(light, frame_padding(scene, light))


def lost_light(y: np.ndarray, x: np.ndarray) -> np.ndarray:
    """What to add to the plane `x`, which is the denoised `y`."""
    sky, own_sky = (ndimage.uniform_filter(plane, SKY) for plane in (y, x))
    heights = [_smoothed(y, width) - sky for width in WIDTHS]
    scores = np.stack([height / _robust_deviation(height) for height in heights])
    best, light = scores.max(0), np.zeros_like(x)
    peaks = np.argwhere((best > SIGNIFICANT[0]) & (best == ndimage.maximum_filter(best, 5)))
    fitting = scores[:, *peaks.T].argmax(0)
    for number in np.unique(fitting):
        width, places = WIDTHS[number], peaks[fitting == number]
        smooth, at = _smoothed(x, width), tuple(places.T)
        around = (3.5 * width + 1.75) * np.exp(2j * np.pi * np.arange(24) / 24)
        ring = ndimage.map_coordinates(
            smooth, places.T[..., None] + [[around.real], [around.imag]], order=1, mode="mirror"
        )
        height, kept = heights[number][at], smooth[at] - own_sky[at]
        share = np.interp(best[at], SIGNIFICANT, (0, GIVEN_BACK)) * np.interp(kept / height, KEPT, (0, 1))
        share *= np.interp(np.ptp(ring, 1) / np.maximum(smooth[at] - ring.min(1), 1e-20), UNEVEN, (1, 0))
        points = np.zeros_like(x)
        points[at] = 4 * np.pi * width**2 * share * (height - kept)
        light += _smoothed(points, width)
    return light


def _smoothed(x: np.ndarray, width: float) -> np.ndarray:
    return ndimage.gaussian_filter(x, width, truncate=3)


def _robust_deviation(x: np.ndarray) -> np.ndarray:
    """From the mean size, with the spots themselves clipped."""
    sizes = np.abs(x[::2, ::2])
    mean = ndimage.uniform_filter(sizes, SURROUNDINGS // 2 + 1)
    for _ in range(4):
        mean = ndimage.uniform_filter(np.minimum(sizes, 2 * mean), SURROUNDINGS // 2 + 1)
    return np.maximum(1.36 * mean, 1e-6).repeat(2, 0).repeat(2, 1)[: len(x), : x.shape[1]]
