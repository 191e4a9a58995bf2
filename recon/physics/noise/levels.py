"""Plain noise for simulation, at a level that each sample may draw."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from deepinv.physics import NoiseModel
from torch import Tensor

from recon.errors import ReconError, require_number
from recon.physics.noise.models import GaussianNoise, LaplaceNoise, PoissonNoise

Level = float | Sequence[float]
"""A number, or a range [low, high] from which each sample draws log-uniformly."""


class NoiseFamily(ABC):
    """A noise model whose level may differ from sample to sample."""

    @abstractmethod
    def draw_levels(self, rng: np.random.Generator, clean: Tensor) -> tuple[float, ...]: ...

    @abstractmethod
    def model(self, *levels: Tensor) -> NoiseModel: ...


@dataclass(frozen=True)
class GaussianLevels(NoiseFamily):
    """Gaussian noise for simulation.

    Args:
        sigma: A number, or a range [low, high] from which each sample draws log-uniformly. White is 1.
        uniform: Whether it draws evenly instead.
    """

    sigma: Level
    uniform: bool = False

    def draw_levels(self, rng: np.random.Generator, clean: Tensor) -> tuple[float, ...]:
        return (draw_level("noise.sigma", self.sigma, rng, zero=True, uniform=self.uniform),)

    def model(self, *levels: Tensor) -> NoiseModel:
        return GaussianNoise(levels[0])


@dataclass(frozen=True)
class GaussianSNR(NoiseFamily):
    """Gaussian noise for simulation, whose level follows each noiseless measurement.

    Args:
        snr: In decibels below that measurement's variance.
    """

    snr: float

    def draw_levels(self, rng: np.random.Generator, clean: Tensor) -> tuple[float, ...]:
        return (float(clean.std(correction=0)) * 10 ** (-require_number("noise.snr", self.snr, zero=True) / 20),)

    def model(self, *levels: Tensor) -> NoiseModel:
        return GaussianNoise(levels[0])


@dataclass(frozen=True)
class LaplaceLevels(NoiseFamily):
    """Laplace noise for simulation.

    Args:
        b: Its scale: a number, or a range [low, high] from which each sample draws log-uniformly.
    """

    b: Level

    def draw_levels(self, rng: np.random.Generator, clean: Tensor) -> tuple[float, ...]:
        return (draw_level("noise.b", self.b, rng),)

    def model(self, *levels: Tensor) -> NoiseModel:
        return LaplaceNoise(levels[0])


@dataclass(frozen=True)
class PoissonLevels(NoiseFamily):
    """Photon noise for simulation: y = gain · Poisson(Ax / gain) + offset + σ · Normal(0, 1).

    Args:
        gain: One over the photons at the white level: a number, or a range [low, high] from which each sample draws
            log-uniformly.
        offset: What the camera reads in the dark.
        sigma: Its read noise: a number, or a range.
    """

    gain: Level
    offset: float = 0.0
    sigma: Level = 0.0

    def draw_levels(self, rng: np.random.Generator, clean: Tensor) -> tuple[float, ...]:
        gain, sigma = draw_level("noise.gain", self.gain, rng), draw_level("noise.sigma", self.sigma, rng, zero=True)
        return gain, require_number("noise.offset", self.offset, zero=True), sigma

    def model(self, *levels: Tensor) -> NoiseModel:
        gain, offset, sigma = levels
        return PoissonNoise(gain, offset, sigma)


def draw_level(key: str, level: Level, rng: np.random.Generator, *, zero: bool = False, uniform: bool = False) -> float:
    if not isinstance(level, list | tuple):
        return require_number(key, level, zero=zero)
    if len(level) != 2:
        raise ReconError(f"{key} must be a number or a range [low,high], not {level}.")
    low, high = sorted(require_number(key, end, zero=uniform) for end in level)
    return rng.uniform(low, high) if uniform else math.exp(rng.uniform(math.log(low), math.log(high)))
