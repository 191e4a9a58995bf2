"""Simulated measurements. Each sample has its own seed, so batching and ranks change nothing but a mixture's pick."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch
from deepinv.physics import LinearPhysics, NoiseModel, StackedPhysics
from torch import Tensor

from recon.errors import ReconError, require_number
from recon.physics.base import Physics
from recon.physics.families import PhysicsFamily
from recon.physics.foreign import detached_copy
from recon.physics.mixtures import NoiseMixture, PhysicsMixture
from recon.physics.noise import GaussianNoise, LaplaceNoise, PoissonNoise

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
        gain: One over the photons at white: a number, or a range [low, high] from which each sample draws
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


class Measurement(NamedTuple):
    y: Tensor
    physics: LinearPhysics
    truth: Tensor  # what a method should return


@dataclass(frozen=True)
class Simulator:
    """Turns clean images into measurements: `y, physics, truth = simulator(images, seeds)`, with a seed a sample.

    Args:
        physics: An operator, a family to draw one from, or a mixture of those.
        noise: One of the `…Levels`, or a mixture of them.
    """

    physics: LinearPhysics | PhysicsFamily | PhysicsMixture
    noise: NoiseFamily | NoiseMixture

    @torch.no_grad()
    def __call__(self, images: Tensor, seeds: Sequence[int]) -> Measurement:
        rngs = [np.random.default_rng(seed) for seed in seeds]
        drawn, shared = self.physics, np.random.default_rng([seeds[0], 1])
        noise = self.noise.pick(shared) if isinstance(self.noise, NoiseMixture) else self.noise
        if isinstance(drawn, PhysicsMixture):
            images, drawn, own_noise = drawn.pick_with_noise(images, shared)
            noise = own_noise or noise
        if isinstance(drawn, PhysicsFamily):
            images = drawn.prepare(images)
            drawn = drawn.draw(images, rngs)
        physics = detached_copy(drawn.to(images.device))  # so that the noise model is this batch's alone
        if isinstance(physics, StackedPhysics):
            raise ReconError("A stack of operators has no one noise to simulate. Call the model from Python.")
        with torch.autocast(images.device.type, enabled=False):
            clean = physics.A(images).cpu()  # the same draws on every device
        levels, samples = [], []
        for rng, sample in zip(rngs, clean.split(1), strict=True):
            levels.append(noise.draw_levels(rng, sample))
            model = noise.model(*torch.tensor(levels[-1], dtype=torch.float64, device="cpu"))
            model.rng = torch.Generator("cpu").manual_seed(int(rng.integers(2**63)))
            samples.append(model(sample))
        physics.noise_model = noise.model(*torch.tensor(levels, dtype=torch.float64, device="cpu").T)
        truth = physics.frame(images) if isinstance(physics, Physics) else images
        return Measurement(torch.cat(samples).to(images.device), physics, truth)
