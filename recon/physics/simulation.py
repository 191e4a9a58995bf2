"""Simulated measurements. Each sample has its own seed, so batching and ranks change nothing but a mixture's pick."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch
from deepinv.physics import LinearPhysics, StackedPhysics
from torch import Tensor

from recon.errors import ReconError
from recon.physics.learned import LearnedPhysics
from recon.physics.mixtures import NoiseMixture, PhysicsMixture
from recon.physics.noise.levels import NoiseFamily
from recon.physics.operators.base import Physics
from recon.physics.operators.complex import as_channels, in_channels, needs_complex
from recon.physics.operators.families import PhysicsFamily
from recon.physics.operators.foreign import detached_copy


class MeasuredBatch(NamedTuple):
    y: Tensor
    physics: LinearPhysics
    truth: Tensor  # what a method should return


@dataclass(frozen=True)
class Simulator:
    """Turns clean images into measurements: `y, physics, truth = simulator(images, seeds)`, with a seed a sample.

    What is complex comes as real channels, and then imaginary ones. A module passes what it has `learned` of the
    physics, and the measurement then has a gradient in that.

    Args:
        physics: An operator, a family to draw one from, or a mixture of those.
        noise: One of the `…Levels`, or a mixture of them.
    """

    physics: LinearPhysics | PhysicsFamily | PhysicsMixture
    noise: NoiseFamily | NoiseMixture

    def __call__(self, images: Tensor, seeds: Sequence[int], learned: LearnedPhysics | None = None) -> MeasuredBatch:
        is_learning = torch.is_grad_enabled() and learned is not None
        # An operator that is made under autocast would keep rounded grids.
        with torch.set_grad_enabled(is_learning), torch.autocast(images.device.type, enabled=False):
            return self._measured(images, seeds, learned)

    def _measured(self, images: Tensor, seeds: Sequence[int], learned: LearnedPhysics | None) -> MeasuredBatch:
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
        physics = physics if learned is None else learned(physics, images)
        images = images + 0j if needs_complex(physics) else images
        exact = as_channels(given := physics.A(images))
        physics, images = in_channels(physics, images.is_complex(), given.is_complex()), as_channels(images)
        clean = exact.detach().cpu()  # the same draws on every device
        levels, samples = [], []
        for rng, sample in zip(rngs, clean.split(1), strict=True):
            levels.append(noise.draw_levels(rng, sample))
            model = noise.model(*torch.tensor(levels[-1], dtype=torch.float64, device="cpu"))
            model.rng = torch.Generator("cpu").manual_seed(int(rng.integers(2**63)))
            samples.append(model(sample))
        physics.noise_model = noise.model(*torch.tensor(levels, dtype=torch.float64, device="cpu").T)
        truth = physics.frame(images) if isinstance(physics, Physics) else images
        y = torch.cat(samples).to(images.device)
        return MeasuredBatch(physics.sensor(y + (exact - exact.detach()) if exact.requires_grad else y), physics, truth)
