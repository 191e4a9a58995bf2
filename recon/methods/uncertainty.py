"""A method's result, with the deviation of its error beside it."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import torch
from deepinv.physics import LinearPhysics, Physics
from torch import Tensor

from recon.errors import require_count
from recon.methods.base import Method, Result
from recon.methods.deviations import Estimator, along_chain
from recon.methods.foreign import as_method
from recon.physics import Fidelity


class WithUncertainty(Method):
    """Adds `maps["uncertainty"]`: the deviation of each pixel's error, times the factor of `recon.calibrate`, if any.

    For a method with a posterior, it is that along a Langevin chain. For `deq`, `general` and the blind denoisers,
    a network finds it. Any other model restores eight simulated measurements of its own result.

    Args:
        method: One of ours, or any model that is called as `model(y, physics)`.
        steps: The chain's moves.
    """

    def __init__(self, method: Any, steps: int = 2000) -> None:
        super().__init__()
        self.method = method = as_method(method)
        self.steps = require_count("uncertainty_steps", steps)
        self.gaussian_only, self.has_mean, self.takes_init = method.gaussian_only, method.has_mean, method.takes_init

    def calibrated(self, problems: Iterable[tuple[Tensor, LinearPhysics]]) -> tuple[Method, dict[str, Any]]:
        method, chosen = self.method.calibrated(problems)
        return WithUncertainty(method, self.steps), chosen

    @torch.no_grad()
    def solve(self, y: Tensor, physics: Physics, *, record_energy: bool = True, **options: Any) -> Result:
        result = self.method.solve(y, physics, record_energy=record_energy, **options)
        deviation = Estimator.of(self.method, self.steps)(self.method, y, physics, result)[0]
        return replace(result, maps=result.maps | {"uncertainty": deviation})

    @torch.no_grad()
    def reconstruct(self, fidelity: Fidelity, record_energy: bool) -> Result:
        # Not through `solve`: a fidelity's y has lost its offset, and its start would be dropped.
        result = self.method.reconstruct(fidelity, record_energy)
        deviation = (self.method.deviation_factor or 1.0) * along_chain(self.method, fidelity, result, self.steps)
        return replace(result, maps=result.maps | {"uncertainty": deviation})
