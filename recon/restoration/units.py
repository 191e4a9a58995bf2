"""Between a file's units and the range [0, 1] that the priors know."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from deepinv.physics import NoiseModel
from scipy import ndimage

from recon.errors import unknown_name
from recon.files import Picture
from recon.files.picture import without_bit_depth
from recon.methods import Method
from recon.physics import GaussianNoise, PoissonNoise
from recon.restoration.noise import Noise

DTYPES = ("same", "uint8", "uint16", "float32", "float64")
BRIGHTEST = 20  # times the scale: how far a star may rise above what the priors know
DIMMEST = 0.02  # of a trained scale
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


def require_dtype(name: str) -> None:
    if name not in DTYPES:
        raise unknown_name("dtype", str(name), DTYPES)


def whole_number_limits(source: Picture, dtype: str) -> tuple[float, float] | None:
    """The range of the result, if it is stored as integers in the source's own units."""
    if dtype == "same":
        return (np.iinfo(source.pixels.dtype).min, source.full_scale) if source.pixels.dtype.kind in "iu" else None
    return (0, np.iinfo(dtype).max) if np.dtype(dtype).kind == "u" and source.pixels.dtype.kind in "iu" else None


def stored(values: np.ndarray, source: Picture, dtype: str, deviation: float) -> tuple[Picture, list[str]]:
    """`values` in place of the source's pixels, and what storing them lost. `deviation` is the noise removed."""
    target = source.pixels.dtype if dtype == "same" else np.dtype(dtype)
    template = source
    notes: list[str] = []
    if target != source.pixels.dtype:
        header = without_bit_depth(source.header)
        template = replace(source, pixels=np.empty(0, target), white=None, header=header)
        if source.alpha is not None:  # opacity is a share of the type's range, whatever that is
            opacity = source.alpha / source.full_scale * template.full_scale
            template = replace(template, alpha=(opacity if target.kind == "f" else np.rint(opacity)).astype(target))
    if target.kind in "fc":
        return replace(template, pixels=values.astype(target, copy=False)), notes
    if source.pixels.dtype.kind == "f" and np.nanmax(np.abs(values)) <= 2:
        values, deviation = values * template.full_scale, deviation * template.full_scale
        notes.append(f"The values were multiplied by {template.full_scale:g} to fill {target.name}.")
    low, high = np.iinfo(target).min, template.full_scale
    if clipped := np.count_nonzero((values < low - 0.5) | (values > high + 0.5)):
        notes.append(f"{clipped} of {values.size} values were clipped to [{low}, {high:g}]. dtype=float32 keeps them.")
    bits = 1 if template.header.get("bilevel") else template.header.get("png_bits", 8)
    step = 255 / (2**bits - 1)
    if deviation and np.ptp(values) and (deviation < 1.5 * step or np.ptp(values) < 32 * step):
        notes.append("Rounding to the file's few levels loses much of the gain. Write a .tif with dtype=float32.")
    return replace(template, pixels=np.rint(np.nan_to_num(values)).clip(low, high).astype(target)), notes
