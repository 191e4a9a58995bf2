"""The noise of instruments that record the magnitude of a complex signal: MRI, ultrasound, OCT and radar."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special
from torch import Tensor

from recon.errors import require_number
from recon.physics.noise.levels import Level, draw_level
from recon.physics.noise.real import Recipe, evenly, smoothed

DECIBELS = 10 / math.log(10)  # in one unit of an intensity's natural logarithm
UNEVEN = 0.3  # by this share, a grain may be longer one way than the other


@dataclass(frozen=True)
class RicianLevels(Recipe):
    """y = |x + σ (n₁ + i n₂)|, as in the magnitude of an MR image. Where x is 0, y has a mean of 1.25 σ.

    Args:
        sigma: The standard deviation of each of the two parts: a number, or a range [low, high].
    """

    sigma: Level

    def draw_levels(self, rng: np.random.Generator, clean: Tensor) -> tuple[float, ...]:
        return (draw_level("noise.sigma", self.sigma, rng),)

    def corrupt(self, image: np.ndarray, rng: np.random.Generator, *levels: float) -> np.ndarray:
        real, imaginary = levels[0] * rng.standard_normal((2, *image.shape))
        return np.hypot(image + real, imaginary)


@dataclass(frozen=True)
class SpeckleLevels(Recipe):
    """Fully developed speckle (Goodman 1976). However it is shown, its mean is the clean image.

    Args:
        looks: How many independent patterns are averaged, rounded. The intensity's variance is x² over this.
        width: Of the Gaussian that smooths the complex field, in pixels. 0 leaves the pixels independent.
        amplitude: The chance that the picture holds the intensity's root.
        decibels: Above 0, the picture holds the logarithm instead, with this range from black to white.
        clipped: The share of that logarithm's darkest values that are cut off, as a display cuts them.
    """

    looks: Level = 1.0
    width: Level = 0.0
    amplitude: float = 0.0
    decibels: Level = 0.0
    clipped: Level = 0.0

    def draw_levels(self, rng: np.random.Generator, clean: Tensor) -> tuple[float, ...]:
        looks = max(round(draw_level("noise.looks", self.looks, rng)), 1)
        widths = evenly("noise.width", self.width, rng) * (1 + UNEVEN * rng.uniform(-1, 1) * np.array([1, -1]))
        power = 0.5 if rng.random() < require_number("noise.amplitude", self.amplitude, zero=True) else 1.0
        if decibels := draw_level("noise.decibels", self.decibels, rng, zero=True):
            deviation = DECIBELS * math.sqrt(special.polygamma(1, looks)) / decibels
        else:
            relative_variance = special.poch(looks, 2 * power) / special.poch(looks, power) ** 2 - 1
            deviation = math.sqrt(relative_variance * float(clean.square().mean()))
        return deviation, looks, power, decibels, min(evenly("noise.clipped", self.clipped, rng), 1), *widths

    def corrupt(self, image: np.ndarray, rng: np.random.Generator, *levels: float) -> np.ndarray:
        _, looks, power, decibels, clipped, *widths = levels
        # A margin, since mirrored noise has another variance.
        margin = math.ceil(3 * max(widths))
        shape = (2 * int(looks), len(image), image.shape[1] + 2 * margin, image.shape[2] + 2 * margin)
        fields = smoothed(rng.standard_normal(shape, np.float32), *widths)
        intensity = np.square(fields[..., margin : -margin or None, margin : -margin or None]).mean(0)
        if not decibels:
            return image * (looks * intensity) ** power / special.poch(looks, power)
        logarithm = np.log(np.maximum(intensity, max(special.gammaincinv(looks, clipped) / looks, 1e-12)))
        return image + DECIBELS / decibels * (logarithm - logarithm.mean())
