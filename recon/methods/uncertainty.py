"""A method's result, with the posterior's standard deviation beside it."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import torch
from deepinv.physics import LinearPhysics
from torch import Tensor

from recon.bayes import posterior_moments
from recon.errors import require_count
from recon.methods.base import Method, Result
from recon.physics import Fidelity


class WithUncertainty(Method):
    """Adds `maps["uncertainty"]`: the standard deviation along a Langevin chain that starts at the result.

    Args:
        method: One that has a posterior.
        steps: The chain's moves.
    """

    def __init__(self, method: Method, steps: int = 2000) -> None:
        super().__init__()
        self.method, self.steps = method, require_count("uncertainty_steps", steps)
        self.gaussian_only, self.has_mean, self.takes_init = method.gaussian_only, method.has_mean, method.takes_init

    def calibrated(self, problems: Iterable[tuple[Tensor, LinearPhysics]]) -> tuple[Method, dict[str, Any]]:
        method, chosen = self.method.calibrated(problems)
        return WithUncertainty(method, self.steps), chosen

    @torch.no_grad()
    def reconstruct(self, fidelity: Fidelity, record_energy: bool) -> Result:
        result = self.method.reconstruct(fidelity, record_energy)
        moments = posterior_moments(self.method.posterior(fidelity, result), result.image, steps=self.steps)
        return replace(result, maps=result.maps | {"uncertainty": moments.std})
