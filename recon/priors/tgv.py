"""Second-order total generalised variation (Bredies, Kunisch and Pock 2010)."""

from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import NamedTuple

import torch
from torch import Tensor

from recon.errors import require_number
from recon.notes import Note, report
from recon.priors.analysis import Analysis, ProxState
from recon.priors.differences import difference, difference_adjoint, gradient, gradient_adjoint
from recon.solvers import Function, Picard, batch

PROX_STEP = 0.05  # the primal step of the prox's own iteration, for a data term of unit curvature


class _Field(NamedTuple):
    auxiliary: Tensor
    dual: Tensor


@dataclass(frozen=True)
class TGV(Analysis):
    """R(x) = min over w of Σ‖∇x − w‖ + ratio · Σ‖Ew‖, where E is the symmetrised derivative.

    Ramps cost nothing away from the border, so it leaves none of TV's staircases. Its prox has no
    cheap duality gap, and stops when its optimality conditions hold to within `tolerance`.

    Source: Bredies, Kunisch and Pock 2010.

    Args:
        ratio: The weight of the second order over that of the first.
        tolerance: Of the iterative prox, relatively.
        max_steps: The most steps that the prox takes.
    """

    ratio: float = 2.0

    has_cheap_value = False

    def __post_init__(self) -> None:
        require_number("ratio", self.ratio)

    def auxiliary(self, x: Tensor) -> Tensor:
        return x.new_zeros(len(x), x.ndim - 2, *x.shape[1:])

    def analyse(self, x: Tensor, auxiliary: Tensor | None = None) -> Tensor:
        w = self.auxiliary(x) if auxiliary is None else auxiliary
        axes = w.shape[1]
        strain = [
            -share * (difference_adjoint(w[:, i], j - axes) + difference_adjoint(w[:, j], i - axes))
            if i != j
            else -difference_adjoint(w[:, i], i - axes)
            for i, j, share in _pairs(axes)
        ]
        return torch.cat([gradient(x) - w, torch.stack(strain, dim=1)], dim=1)

    def synthesise(self, coefficients: Tensor, like: Tensor) -> tuple[Tensor, Tensor]:
        axes = like.ndim - 2
        parts = list(-coefficients[:, :axes].movedim(1, 0))
        for (i, j, share), strain in zip(_pairs(axes), coefficients[:, axes:].unbind(1), strict=True):
            for component, axis in {(i, j), (j, i)}:
                parts[component] = parts[component] - share * difference(strain, axis - axes)
        return gradient_adjoint(coefficients[:, :axes]), torch.stack(parts, dim=1)

    def squared_norm(self, x: Tensor) -> float:
        laplacian = 4 * (x.ndim - 2)
        return laplacian + (1 + (1 + 4 * laplacian) ** 0.5) / 2

    def terms(self, coefficients: Tensor) -> tuple[Tensor, Tensor]:
        """Σ‖∇x − w‖ and Σ‖Ew‖.

        Args:
            coefficients: What `analyse` gives.
        """
        first, second = _orders(coefficients)
        return Analysis.penalty(self, first), Analysis.penalty(self, second)

    def penalty(self, coefficients: Tensor) -> Tensor:
        first, second = self.terms(coefficients)
        return first + self.ratio * second

    def project(self, coefficients: Tensor, radius: Tensor) -> Tensor:
        first, second = _orders(coefficients)
        return torch.cat(
            [Analysis.project(self, first, radius), Analysis.project(self, second, self.ratio * radius)], 1
        )

    def value(self, x: Tensor) -> Tensor:
        """Solves for w, which costs about as much as a prox."""
        with torch.no_grad():
            radius = gradient(x).abs().flatten(1).mean(1) / PROX_STEP / 10
            start = _Field(self.auxiliary(x), torch.zeros_like(self.analyse(x)))
            solution = Picard(self.max_steps, self.tolerance).solve(Function(self._fit_field, (x, radius)), start)
        if not solution.converged:
            report(Note("inexact.tgv", {"reason": solution.message}))
        return self.penalty(self.analyse(x, solution.state.auxiliary))

    def _fit_field(self, state: _Field, x: Tensor, radius: Tensor) -> _Field:
        w = state.auxiliary - PROX_STEP * self.synthesise(state.dual, x)[1]
        rate = 1 / (PROX_STEP * self.squared_norm(x))
        return _Field(w, self.ascend(state.dual, x, 2 * w - state.auxiliary, rate, radius))

    def value_at(self, x: Tensor, memory: ProxState | None) -> Tensor:
        return self.penalty(self.analyse(x, None if memory is None else memory.extra))

    def warm_prox(self, x: Tensor, step: Tensor, memory: ProxState | None) -> tuple[Tensor, ProxState]:
        """A chain's prox moves x little, so the primal steps can be long."""
        state = self.start_prox(x) if memory is None else memory
        state = self._primal_dual(x, step, state._replace(x=x), 3, 1.0)
        return self.descend(x, None, state.dual)[0], state

    def start_prox(self, x: Tensor) -> ProxState:
        return ProxState(x, torch.zeros_like(self.analyse(x.detach())), self.auxiliary(x))

    def refine_prox(self, x: Tensor, step: Tensor, state: ProxState, steps: int) -> ProxState:
        return self._primal_dual(x, step, state, steps, PROX_STEP)

    def _primal_dual(self, x: Tensor, step: Tensor, state: ProxState, steps: int, rate: float) -> ProxState:
        """Steps of Chambolle–Pock."""
        u, dual, w, _ = state
        for _ in range(steps):
            pull, field_pull = self.synthesise(dual, x)
            new_u, new_w = (u + rate * (x - pull)) / (1 + rate), w - rate * field_pull
            dual = self.ascend(dual, 2 * new_u - u, 2 * new_w - w, 1 / (rate * self.squared_norm(x)), step)
            u, w = new_u, new_w
        return ProxState(u, dual, w)

    def prox_error(self, x: Tensor, step: Tensor, state: ProxState) -> tuple[Tensor, Tensor]:
        """How far the optimality conditions on u and w are from holding."""
        pull, field_pull = self.synthesise(state.dual, x)
        return batch.norm(state.x - x + pull, field_pull), batch.norm(x)


def _pairs(axes: int) -> list[tuple[int, int, float]]:
    """The entries of a symmetric matrix, weighted so that their norm is its Frobenius norm."""
    return [(i, j, 1.0 if i == j else 0.5**0.5) for i, j in combinations_with_replacement(range(axes), 2)]


def _orders(coefficients: Tensor) -> tuple[Tensor, Tensor]:
    axes = coefficients.ndim - 3
    return coefficients[:, :axes], coefficients[:, axes:]
