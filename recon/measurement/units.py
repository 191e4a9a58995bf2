"""Between a file's units and the range [0, 1] that the priors know."""

from typing import NamedTuple

import numpy as np
from deepinv.physics import NoiseModel
from scipy import ndimage

from recon.estimation.noise import Noise
from recon.methods import Method
from recon.physics import GaussianNoise, PoissonNoise

BRIGHTEST = 20  # times the scale: how far a star may rise above what the priors know
DIMMEST = 0.02  # of a trained scale: a dimmer file is of another kind than the model learned from
LEAST_NOISE = 5e-4  # of the scale: about the rounding error of ten bits


class Units(NamedTuple):
    """The priors see (value − origin) / scale."""

    origin: float
    scale: float

    def noise_model(self, noise: Noise) -> NoiseModel:
        if noise.gain is None:
            return GaussianNoise(max(noise.sigma / self.scale, LEAST_NOISE))
        return PoissonNoise(max(noise.gain / self.scale, LEAST_NOISE**2), sigma=noise.sigma / self.scale)

    def deviation(self, noise: Noise, seen: np.ndarray) -> np.ndarray:
        """Of the noise, as the priors see it, at the brightnesses `seen`."""
        photons = (noise.gain or 0) * (seen * self.scale + self.origin - noise.offset).clip(0)
        return np.maximum(np.sqrt(noise.sigma**2 + photons) / self.scale, LEAST_NOISE)


class Levels(NamedTuple):
    """How bright a channel is."""

    dark: float = 0.0  # these three are of its local means, and so beyond noise and hot pixels
    bright: float = 0.0
    peak: float = 0.0
    low: float = 0.0  # the rest are of its pixels
    median: float = 0.0
    highest: float = 0.0
    mean: float = 0.0


def levels_of(planes: np.ndarray) -> Levels:
    known = np.isfinite(planes)
    low, median, highest = np.quantile(planes[known], [0.01, 0.5, 1], overwrite_input=True).tolist()
    smooth = ndimage.uniform_filter(np.where(known, planes, median), 3, axes=(-2, -1))
    dark, bright, peak = np.quantile(smooth, [0.01, 0.999, 1], overwrite_input=True).tolist()
    return Levels(dark, bright, peak, low, median, highest, float(np.nanmean(planes)))


def units_for(
    found: Levels, noise: Noise, scale: float | None, *, keeps_constants: bool, most_noise: float = Method.most_noise
) -> Units:
    """`scale=None` picks a bright level of the scene, beyond noise and hot pixels, in proportion to the data.

    The origin is the camera's offset. For Gaussian noise it is the darkest level, if that is far from zero
    and the operator is `keeps_constants`: it leaves a constant image as it is.
    """
    if scale is not None:
        return Units(noise.offset, scale)
    dark, bright, peak = found[:3]
    origin = noise.offset
    if noise.gain is None and keeps_constants and (dark > 0.5 * bright or dark < -2 * noise.sigma):
        origin = dark
    levels = (
        bright - origin,
        origin - dark,
        (peak - origin) / BRIGHTEST,
        max(noise.sigma, noise.gain or 0) / most_noise,
    )
    return Units(origin, max(levels) or abs(origin) or 1.0)


def suits(trained_scale: float | None, scale: float) -> bool:
    """Whether images whose own white is `scale` can be in the units that a model was trained in."""
    return trained_scale is not None and DIMMEST < scale / trained_scale < 3
