"""Proximal gradient with backtracking, in a Euclidean or a Bregman geometry."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from torch import Tensor

from recon.solvers import batch
from recon.solvers.rounding import energy_rise
from recon.steps.bregman import BregmanStep


class BacktrackingState(NamedTuple):
    x: Tensor
    shrinkage: Tensor
    accepted: Tensor


@dataclass(frozen=True)
class BregmanProximalGradient(BregmanStep):
    """u = argmin ⟨∇D(x), u⟩ + R(u) + D_h(u, x) / τ (Bauschke, Bolte and Teboulle 2017).

    τ shrinks until D(u) ≤ D(x) + ⟨∇D(x), u − x⟩ + D_h(u, x) / τ, so ∇D need not be Lipschitz. The
    Euclidean potential takes any prior with a prox; Burg's and Shannon's take ℓ1 and the box.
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
        trial = self.objective.prior_prox(moved, step)
        return trial.clamp_min(0) if self.objective.fidelity.positive else trial
