"""Richardson–Lucy deconvolution, regularised by stopping early."""

from collections.abc import Iterable
from dataclasses import dataclass
from statistics import median
from typing import Any, Literal

import torch
from deepinv.physics import LinearPhysics
from torch import Tensor

from recon.errors import ReconError, require_count
from recon.methods.base import Method, Result
from recon.physics import Fidelity
from recon.physics.fidelity import PoissonFidelity
from recon.priors import Prior
from recon.solvers import Picard
from recon.solvers.loop import Progress
from recon.steps import Objective
from recon.steps.richardson_lucy import RichardsonLucyStep

SETTLED = 1e-3


class RichardsonLucy(Method):
    """Takes `steps` steps. With "auto", each sample stops once it fits its data as well as the noise allows."""

    def __init__(self, steps: int | Literal["auto"] = "auto", max_steps: int = 200) -> None:
        super().__init__()
        self.steps = None if steps == "auto" else require_count("method.steps", steps)
        self.max_steps = require_count("method.max_steps", max_steps)

    def calibrated(self, problems: Iterable[tuple[Tensor, LinearPhysics]]) -> tuple[Method, dict[str, Any]]:
        if self.steps is not None:
            return self, {}
        return RichardsonLucy(round(median(self.solve(*problem).steps[0] for problem in problems))), {}

    def reconstruct(self, fidelity: Fidelity, record_energy: bool) -> Result:
        counts = _as_counts(fidelity)
        step = RichardsonLucyStep(Objective(counts, Prior(), torch.zeros_like(counts.gain)), counts.gain)
        solver = _Discrepancy(self.max_steps, tolerance=1.0) if self.steps is None else Picard(self.steps, None)
        # The classical flat start: the first step then gives Aᵀy.
        flat = counts.first_guess.flatten(1).mean(1, keepdim=True).expand(-1, counts.first_guess[0].numel())
        solution = solver.solve(step, flat.reshape(counts.first_guess.shape), record_energy=record_energy)
        return Result.of(solution, solution.state)


def _as_counts(fidelity: Fidelity) -> PoissonFidelity:
    """Other noise is taken for photon noise of the same variance, as users of the method are used to."""
    if isinstance(fidelity, PoissonFidelity):
        return fidelity
    if not fidelity.operator.nonnegative:
        raise ReconError("Richardson–Lucy needs a non-negative operator. Use the method tv.")
    y = fidelity.y.clamp_min(0)
    gain = fidelity.variance / torch.maximum(y.flatten(1).mean(1), fidelity.noise_level)
    return PoissonFidelity(y, fidelity.operator, gain, torch.zeros_like(gain))


@dataclass(frozen=True)
class _Discrepancy(Picard):
    """Its residual is the misfit over the misfit that noise alone would leave (Bertero et al. 2010)."""

    def step(self, problem: Any, carry: Any) -> tuple[Any, Progress]:
        carry, (change, size, *_) = super().step(problem, carry)
        fidelity = problem.objective.fidelity
        with torch.no_grad():
            z = fidelity.operator.forward(carry.state)
            # Where the noise was understated the fit levels off above its target, and more steps only add noise.
            misfit = torch.where(change > SETTLED * size, fidelity.distance(z), 0 * change)
            return carry, Progress(misfit, fidelity.expected_distance(z))
