"""Noise that a camera's or a program's interpolation has correlated.

A denoiser that has met only one shape of spectrum takes any other for texture, so each sample gets its own.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from torch import Tensor

from recon.physics.noise.levels import Level, draw_level
from recon.physics.noise.real import Recipe

TENT = np.outer([1, 2, 1], [1, 2, 1]) / 4
CROSS = np.array([[0, 1, 0], [1, 4, 1], [0, 1, 0]]) / 4
MARGIN = 4  # pixels, which also let the sensor's grid start anywhere
MOST_WHITE = 0.25


@dataclass(frozen=True)
class ResampledLevels(Recipe):
    """Signal-dependent noise that was demosaiced, enlarged, or filtered by a small random kernel.

    Args:
        sigma: The standard deviation of the part that is the same everywhere.
        gain: The variance that each unit of brightness adds.
        demosaiced: The chance of demosaicing; the other two share the rest.
        enlarged: The chance of enlarging, where it is not demosaiced.
        zoom: How much it is enlarged, drawn evenly.
    """

    sigma: Level
    gain: Level = 0.0
    demosaiced: float = 0.4
    enlarged: float = 0.4
    zoom: Level = (1.0, 2.2)

    def draw_levels(self, rng: np.random.Generator, clean: Tensor) -> tuple[float, ...]:
        sigma, gain = (draw_level(f"noise.{key}", getattr(self, key), rng, zero=True) for key in ("sigma", "gain"))
        return math.sqrt(sigma**2 + gain * max(float(clean.mean()), 0)), sigma, gain

    def corrupt(self, image: np.ndarray, rng: np.random.Generator, *levels: float) -> np.ndarray:
        (_, sigma, gain), (channels, height, width) = levels, image.shape
        shape = (height + 2 * MARGIN, width + 2 * MARGIN)
        if rng.random() < self.demosaiced:
            colours = demosaiced(_white(shape, rng), rng)
            field = colours if channels == 3 else np.tensordot(rng.dirichlet([0.4] * 3, channels), colours, 1)
        else:
            if rng.random() < self.enlarged:
                field = _enlarged((channels, *shape), draw_level("noise.zoom", self.zoom, rng, uniform=True), rng)
            else:
                field = _filtered((channels, *shape), rng)
            field = field + rng.uniform(0, 4) * field.mean(0)  # a colour matrix makes the channels' noises alike
        top, left = MARGIN - rng.integers(2, size=2)
        field = field[:, top : top + height, left : left + width]
        white = MOST_WHITE * max(rng.uniform(-1, 1), 0) ** 2
        field = math.sqrt(1 - white) * field / np.sqrt(np.mean(field**2))
        return image + np.sqrt(sigma**2 + gain * image.clip(0)) * (field + math.sqrt(white) * _white(field.shape, rng))


def _white(shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    """Of variance 1, and as skewed as a count of a few photons or of many."""
    photons = 10 ** rng.uniform(0.3, 3)
    return (rng.standard_gamma(photons, shape) - photons) / math.sqrt(photons)


def demosaiced(raw: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """From bilinear interpolation to its gradient-corrected form (Malvar, He and Cutler 2004), at random."""
    rows, columns = np.indices(raw.shape) % 2
    red, blue, is_green = (rows + columns == 0), (rows + columns == 2), rows != columns
    correction = max(rng.uniform(-0.6, 1), 0)
    bend = raw - sum(np.roll(raw, step, axis) for step in (-2, 2) for axis in (0, 1)) / 4
    green = ndimage.correlate(raw * is_green, CROSS) + correction / 2 * bend * ~is_green
    others = [ndimage.correlate((raw - correction * green) * sites, TENT) + correction * green for sites in (red, blue)]
    return np.stack([others[0], green, others[1]])


def _enlarged(shape: tuple[int, ...], zoom: float, rng: np.random.Generator) -> np.ndarray:
    steps, start, order = np.ones(2) / max(zoom, 1), rng.random(2), rng.choice([1, 1, 3])
    planes = _white(shape, rng)
    return np.stack([ndimage.affine_transform(plane, steps, start, order=order, mode="mirror") for plane in planes])


def _filtered(shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    widths = rng.uniform(0.4, 1.1) * rng.uniform(0.75, 1.25, (2, 1))
    kernel = np.outer(*np.exp(-0.5 * (np.arange(-3, 4) / widths) ** 2))
    kernel = kernel * (1 + rng.uniform(0, 0.6) * rng.standard_normal(kernel.shape))
    kernel = kernel - max(rng.uniform(-0.7, 0.7), 0) * ndimage.gaussian_filter(kernel, 1.2)  # sharpening
    return ndimage.correlate(_white(shape, rng), kernel[None])
