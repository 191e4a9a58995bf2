"""Expectation-maximisation for photon counts (Richardson 1972; Lucy 1974)."""

from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor

from recon.errors import ReconError
from recon.physics.fidelity.data_terms import LEAST_COUNT, PoissonFidelity
from recon.solvers import batch
from recon.steps.base import Step

UNSEEN = 1e-3  # a pixel that the data sees this faintly, relative to the others, is barely moved


@dataclass(frozen=True)
class RichardsonLucyStep(Step):
    """x ← x · Aᵀ(y / Ax) / Aᵀ1. It has no prior and no step size, and takes other noise for photon noise."""

    def check(self) -> None:
        if not self.objective.fidelity.operator.nonnegative:
            raise ReconError("Richardson–Lucy needs a non-negative operator. Use the method tv.")

    def init(self, x: Tensor) -> Tensor:
        """The classical flat start."""
        level = torch.maximum(x.flatten(1).mean(1), LEAST_COUNT * self.objective.fidelity.noise_level)
        return batch.scaled(level, torch.ones_like(x))

    def __call__(self, state: Tensor) -> Tensor:
        fidelity = self.objective.fidelity
        z = fidelity.operator.forward(state)
        least = batch.spread(LEAST_COUNT * fidelity.noise_level, z)
        expected = fidelity.intensity(z) if isinstance(fidelity, PoissonFidelity) else torch.maximum(z, least)
        correction = fidelity.operator.adjoint(fidelity.y.clamp_min(0) / expected - 1) / self._sensitivity
        return (state * (1 + correction)).clamp_min(0)

    def energy(self, state: Tensor) -> Tensor:
        return self.objective.fidelity.value(state)

    @cached_property
    def _sensitivity(self) -> Tensor:
        fidelity = self.objective.fidelity
        seen = fidelity.operator.adjoint(torch.ones_like(fidelity.y))
        return torch.maximum(seen, batch.spread(UNSEEN * seen.flatten(1).amax(1), seen))
