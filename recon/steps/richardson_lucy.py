"""Expectation-maximisation for photon counts (Richardson 1972; Lucy 1974)."""

from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor

from recon.errors import ReconError
from recon.physics.fidelity import PoissonFidelity
from recon.solvers import batch
from recon.steps.base import Step

UNSEEN = 1e-3  # a pixel that the data sees this faintly, relative to the others, is barely moved


@dataclass(frozen=True)
class RichardsonLucyStep(Step):
    """x ← x · Aᵀ(y / Ax) / Aᵀ1. It has no prior, and no step size."""

    def check(self) -> None:
        if not isinstance(self.objective.fidelity, PoissonFidelity):
            raise ReconError("The Richardson–Lucy step needs Poisson noise. Use noise=poisson.")

    def __call__(self, state: Tensor) -> Tensor:
        fidelity = self.objective.fidelity
        assert isinstance(fidelity, PoissonFidelity)
        return (state * (1 - batch.scaled(fidelity.gain, fidelity.grad(state)) / self._sensitivity)).clamp_min(0)

    def energy(self, state: Tensor) -> Tensor:
        return self.objective.fidelity.value(state)

    @cached_property
    def _sensitivity(self) -> Tensor:
        fidelity = self.objective.fidelity
        seen = fidelity.operator.adjoint(torch.ones_like(fidelity.y))
        return torch.maximum(seen, batch.spread(UNSEEN * seen.flatten(1).amax(1), seen))
