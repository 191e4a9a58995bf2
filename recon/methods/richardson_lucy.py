"""Richardson–Lucy deconvolution, regularised by stopping early."""

from collections.abc import Iterable
from dataclasses import dataclass
from statistics import median
from typing import Any, Literal

import torch
from deepinv.physics import LinearPhysics
from torch import Tensor

from recon.errors import require_count
from recon.methods.base import Method, Result, plain_iteration
from recon.notes import Note, report
from recon.physics import Fidelity, fidelity_for
from recon.priors import Prior
from recon.solvers import Picard, Solver, batch
from recon.solvers.loop import Progress
from recon.steps import Objective
from recon.steps.richardson_lucy import RichardsonLucyStep

FURTHER_STEPS, CLEAR_MISFIT = 1000, 2.0  # so a noise that is a little understated is not fitted
LEAST_LIGHT = 1e-3  # of the mean: a zero would stay one


class RichardsonLucy(Method):
    """x ← x · Aᵀ(y / Ax) / Aᵀ1, from a flat start, and stopped early.

    Source: Richardson 1972; Lucy 1974.

    Args:
        steps: How many. With "auto", each sample stops once it fits its data as well as the noise allows.
        solver: A `Picard`, for the step limit of "auto" and the relative change at which it stops anyway.
    """

    def __init__(self, steps: int | Literal["auto"] = "auto", *, solver: Solver | None = None) -> None:
        super().__init__()
        self.steps = None if steps == "auto" else require_count("method.steps", steps)
        self.solver = plain_iteration(solver, Picard(200, 1e-3))

    def calibrated(self, problems: Iterable[tuple[Tensor, LinearPhysics]]) -> tuple[Method, dict[str, Any]]:
        if self.steps is not None:
            return self, {}
        return RichardsonLucy(round(median(self.solve(*problem).steps[0] for problem in problems))), {}

    def reconstruct(self, fidelity: Fidelity, record_energy: bool) -> Result:
        step = _step(fidelity)
        early = _Discrepancy(self.solver.max_steps, tolerance=1.0, settled=self.solver.tolerance or 0.0)
        solver = early if self.steps is None else Picard(self.steps, None)
        solution = solver.solve(step, step.init(fidelity.first_guess), record_energy=record_energy)
        return Result.of(solution, solution.state)


def fitted_further(scene: Tensor, y: Tensor, physics: LinearPhysics) -> Tensor:
    """`scene`, made positive, and taken on by Richardson–Lucy until it nearly fits the photon counts `y`."""
    fidelity = fidelity_for(y, physics)
    scene = torch.maximum(
        scene, batch.scaled(LEAST_LIGHT * fidelity.first_guess.flatten(1).mean(1), torch.ones_like(scene))
    )
    z = fidelity.operator.forward(scene)
    is_short = fidelity.distance(z) > CLEAR_MISFIT * fidelity.expected_distance(z)
    if not is_short.any():
        return scene
    solution = _Discrepancy(FURTHER_STEPS, CLEAR_MISFIT).solve(_step(fidelity), scene)
    if not solution.converged:
        report(Note("misses_data", {"steps": FURTHER_STEPS}))
    return batch.choose(is_short, solution.state, scene)


def _step(fidelity: Fidelity) -> RichardsonLucyStep:
    unused = torch.zeros_like(fidelity.noise_level)
    return RichardsonLucyStep(Objective(fidelity, Prior(), unused), unused)


@dataclass(frozen=True)
class _Discrepancy(Picard):
    """Its residual is the misfit over the misfit that noise alone would leave (Bertero et al. 2010)."""

    settled: float = 0.0  # the relative change at which it stops anyway

    def step(self, problem: Any, carry: Any) -> tuple[Any, Progress]:
        carry, (change, size, *_) = super().step(problem, carry)
        fidelity = problem.objective.fidelity
        with torch.no_grad():
            z = fidelity.operator.forward(carry.state)
            # Where the noise was understated the fit levels off above its target, and more steps only add noise.
            misfit = torch.where(change > self.settled * size, fidelity.distance(z), 0 * change)
            return carry, Progress(misfit, fidelity.expected_distance(z))
