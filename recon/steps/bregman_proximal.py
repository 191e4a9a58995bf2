"""Proximal gradient with backtracking, in a Euclidean or a Bregman geometry."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor

from recon.notes import Note, report
from recon.priors import DenoiserPrior, Prior
from recon.solvers import Function, Picard, batch
from recon.solvers.rounding import energy_rise
from recon.steps.bregman import BregmanStep

DYKSTRA = Picard(max_steps=1000, tolerance=1e-5)


class BacktrackingState(NamedTuple):
    x: Tensor
    shrinkage: Tensor
    accepted: Tensor


@dataclass(frozen=True)
class BregmanProximalGradient(BregmanStep):
    """u = argmin ⟨∇D(x), u⟩ + R(u) + D_h(u, x) / τ (Bauschke, Bolte and Teboulle 2017).

    τ shrinks until D(u) ≤ D(x) + ⟨∇D(x), u − x⟩ + D_h(u, x) / τ, so ∇D need not be Lipschitz. The
    Euclidean potential takes any prior with a prox; for photon counts that is the prox on x ≥ 0.
    Burg's and Shannon's take ℓ1 and the box.

    Args:
        objective: What is minimised.
        step_size: The largest τ, as (batch,). By default it moves a typical pixel as a Euclidean step would.
        potential: h: "burg", "shannon" or "euclidean".
        shrink: The factor on τ after a rejected trial.
        grow: The factor on τ after an accepted one, up to `step_size`.
    """

    grow: float = 1.1

    def required_operations(self) -> tuple[str, ...]:
        return ("mirror_prox",) if self.geometry.positive else ("prox",)

    def init(self, x: Tensor) -> BacktrackingState:
        ones = x.new_ones(len(x))
        return BacktrackingState(self.inside(x), ones, ones > 0)

    def __call__(self, state: BacktrackingState) -> BacktrackingState:
        fidelity = self.objective.fidelity
        value, gradient = fidelity.value_and_grad(state.x)
        inside, x = self.feasible(self._trial(state, state.x, gradient), state.x)
        distance = self.geometry.divergence(x, state.x) / (self.step_size * state.shrinkage)
        new_value, new_gradient = fidelity.value_and_grad(x)
        tangent = value + batch.total(gradient * (x - state.x))
        excess = energy_rise(tangent, new_value, x - state.x, 0 * gradient, new_gradient - gradient)
        return self.judged(state, state._replace(x=x), inside & (excess <= distance), value)

    def advance(self, state: BacktrackingState, variables: Sequence[Tensor]) -> tuple[Tensor, ...]:
        (x,) = variables
        return (self.feasible(self._trial(state, x, self.objective.fidelity.grad(x)), x)[1],)

    def _trial(self, state: BacktrackingState, x: Tensor, gradient: Tensor) -> Tensor:
        moved, step = self.geometry.move(x, self.direction(state, gradient)), self.step_size * state.shrinkage
        if self.geometry.positive:
            return self.objective.prior.mirror_prox(moved, step * self.objective.weight, self.geometry.move)
        if not self.objective.fidelity.positive:
            return self.objective.prior_prox(moved, step)
        return non_negative_prox(self.objective.prior, moved, step * self.objective.weight)


def non_negative_prox(prior: Prior, x: Tensor, step: Tensor) -> Tensor:
    """argmin step · R(u) + ½‖u − x‖² over u ≥ 0, by Dykstra's algorithm (Bauschke and Combettes 2008).

    A denoiser has no R to minimise, so its result is only clipped.
    """
    free = prior.prox(x, step)
    if isinstance(prior, DenoiserPrior) or not (free < 0).any():
        return free.clamp_min(0)
    # The state is x plus the constraint's multiplier.
    lift = Function(lambda lifted, x, step: torch.maximum(x, lifted - prior.prox(lifted, step)), (x, step))
    solution = DYKSTRA.solve(lift, torch.maximum(x, x - free))
    if not solution.converged:
        report(Note("inexact.positive_prox", {"reason": solution.message}))
    return prior.prox(solution.state, step).clamp_min(0)
