"""Priors that sum the magnitudes of linear features: R(x) = Σ|Kx|."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor

from recon.notes import Note, report
from recon.priors.base import Prior
from recon.solvers import Solver, batch
from recon.solvers.loop import Progress

STEPS_PER_CHECK = 10
WARM_STEPS = 5


class ProxState(NamedTuple):
    """Where an iterative prox has got to. A later prox of a nearby image may start from it."""

    x: Tensor
    dual: Tensor
    extra: Tensor  # the extrapolated dual, or the auxiliary field
    momentum: float = 1.0


@dataclass(frozen=True, kw_only=True)
class Analysis(Prior, ABC):
    """R(x) = min over w of Σ|K(x, w)|. Most have no auxiliary field w, and pass None for it.

    Coefficients are (batch, component, ...), and |·| is the norm over the components. The prox is
    iterative, and stops at a relative duality gap of `tolerance`.
    """

    tolerance: float = 1e-4
    max_steps: int = 20_000

    degree = 1

    @abstractmethod
    def analyse(self, x: Tensor, auxiliary: Tensor | None = None) -> Tensor:
        """K(x, w)."""

    @abstractmethod
    def synthesise(self, coefficients: Tensor, like: Tensor) -> tuple[Tensor, Tensor | None]:
        """Kᵀc, as its parts for x and for w."""

    @abstractmethod
    def squared_norm(self, x: Tensor) -> float:
        """A bound on ‖K‖²."""

    def auxiliary(self, x: Tensor) -> Tensor | None:
        """A starting value for w."""
        return None

    def squared_magnitudes(self, coefficients: Tensor) -> Tensor:
        """|c|², shaped to broadcast against c."""
        return coefficients.square().sum(1, keepdim=True)

    def penalty(self, coefficients: Tensor) -> Tensor:
        return batch.total(self.squared_magnitudes(coefficients).sqrt())

    def project(self, coefficients: Tensor, radius: Tensor) -> Tensor:
        """The nearest coefficients with |c| ≤ radius."""
        radius = batch.spread(radius.to(coefficients.dtype), coefficients)
        least = (radius**2).clamp_min(torch.finfo(radius.dtype).tiny)
        return coefficients * (radius * torch.maximum(self.squared_magnitudes(coefficients), least).rsqrt())

    def descend(self, x: Tensor, auxiliary: Tensor | None, dual: Tensor) -> tuple[Tensor, Tensor | None]:
        """(x, w) − Kᵀ dual."""
        pull, field_pull = self.synthesise(dual, x)
        return x - pull, None if auxiliary is None or field_pull is None else auxiliary - field_pull

    def ascend(self, dual: Tensor, x: Tensor, auxiliary: Tensor | None, rate: float, radius: Tensor) -> Tensor:
        """The projection of dual + rate · K(x, w)."""
        return self.project(dual.add(self.analyse(x, auxiliary), alpha=rate), radius)

    def value(self, x: Tensor) -> Tensor:
        return self.penalty(self.analyse(x))

    def prox(self, x: Tensor, step: Tensor) -> Tensor:
        solver = _ProxSolver(max(self.max_steps // STEPS_PER_CHECK, 1), self.tolerance)
        solution = solver.solve((self, x, step), self.start_prox(x))
        if not solution.converged:
            report(Note("inexact.prox", {"prior": type(self).__name__, "reason": solution.message}))
        return solution.state

    def warm_prox(self, x: Tensor, step: Tensor, memory: ProxState | None) -> tuple[Tensor, ProxState]:
        start = self.start_prox(x) if memory is None else ProxState(x, memory.dual, memory.dual)
        state = self.refine_prox(x, step, start, WARM_STEPS if x.ndim <= 4 else 1)  # a volume's steps are not fused
        return state.x, state

    def start_prox(self, x: Tensor) -> ProxState:
        zeros = torch.zeros_like(self.analyse(x.detach()))
        return ProxState(x, zeros, zeros)

    def refine_prox(self, x: Tensor, step: Tensor, state: ProxState, steps: int) -> ProxState:
        """Steps of fast gradient projection on the dual (Beck and Teboulle 2009)."""
        _, dual, ahead, momentum = state
        for _ in range(steps):
            primal = self.descend(x, None, ahead)[0]
            previous, dual = dual, self.ascend(ahead, primal, None, 1 / self.squared_norm(x), step)
            inertia, momentum = next_momentum(momentum)
            ahead = dual.add(dual - previous, alpha=inertia)
        return ProxState(self.descend(x, None, dual)[0], dual, ahead, momentum)

    def prox_error(self, x: Tensor, step: Tensor, state: ProxState) -> tuple[Tensor, Tensor]:
        """The duality gap, and the objective that it is measured against."""
        coefficients = self.analyse(state.x)
        penalty = step * self.penalty(coefficients)
        return penalty - batch.total(coefficients * state.dual), penalty + batch.total((state.x - x).square()) / 2


def next_momentum(momentum: float) -> tuple[float, float]:
    """Nesterov's extrapolation weight, and the next term of his sequence."""
    following = (1 + (1 + 4 * momentum**2) ** 0.5) / 2
    return (momentum - 1) / following, following


class _Carry(NamedTuple):
    state: Tensor
    progress: ProxState


class _ProxSolver(Solver):
    def init(self, problem: tuple[Analysis, Tensor, Tensor], start: ProxState) -> _Carry:
        return _Carry(start.x, start)

    def step(self, problem: tuple[Analysis, Tensor, Tensor], carry: _Carry) -> tuple[_Carry, Progress]:
        prior, x, step = problem
        state = prior.refine_prox(x, step, carry.progress, STEPS_PER_CHECK)
        with torch.no_grad():
            error, size = prior.prox_error(x, step, state)
        return _Carry(state.x, state), Progress(error.clamp_min(0), size)
