"""Steps that take the prox of both terms in turn."""

from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor

from recon.steps.base import Step


@dataclass(frozen=True)
class HQS(Step):
    """Half-quadratic splitting: x ← prox_τR(prox_τD(x)).

    It minimises D(u) + R(x) + ‖u − x‖² / 2τ, which tends to the objective as τ falls.

    Args:
        objective: What is minimised.
        step_size: τ, as (batch,). By default 1/L, for the curvature L of D.
    """

    prior_needs = ("prox",)

    def __call__(self, state: Tensor) -> Tensor:
        return self.objective.prior_prox(self.objective.fidelity.prox(state, self.step_size), self.step_size)


class ADMMState(NamedTuple):
    x: Tensor
    dual: Tensor


@dataclass(frozen=True)
class ADMM(Step):
    """u ← prox_τD(x − p),  x ← prox_τR(u + p),  p ← p + u − x.

    Args:
        objective: What is minimised.
        step_size: τ, as (batch,). By default 1/L, for the curvature L of D.
    """

    prior_needs = ("prox",)

    def init(self, x: Tensor) -> ADMMState:
        return ADMMState(x, torch.zeros_like(x))

    def __call__(self, state: ADMMState) -> ADMMState:
        target = self.objective.fidelity.prox(state.x - state.dual, self.step_size) + state.dual
        x = self.objective.prior_prox(target, self.step_size)
        return ADMMState(x, target - x)
