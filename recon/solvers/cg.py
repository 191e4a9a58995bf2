"""Preconditioned conjugate gradients (Nocedal and Wright 2006, algorithm 5.3)."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor

from recon.solvers import batch
from recon.solvers.loop import Progress, Solver


@dataclass(frozen=True)
class LinearSystem:
    """operator(x) = rhs, for each sample.

    Args:
        operator: Symmetric and positive definite. Give one that differs by sample as a `Function`.
        rhs: As (batch, ...).
        preconditioner: An approximate inverse of the operator.
    """

    operator: Callable[[Tensor], Tensor]
    rhs: Tensor
    preconditioner: Callable[[Tensor], Tensor] | None = None

    def precondition(self, residual: Tensor) -> Tensor:
        """The preconditioner's image of `residual`, or that itself.

        Args:
            residual: Shaped like `rhs`.
        """
        return residual if self.preconditioner is None else self.preconditioner(residual)


class _Carry(NamedTuple):
    state: Tensor
    residual: Tensor
    preconditioned: Tensor
    direction: Tensor
    alignment: Tensor
    rhs_norm: Tensor


@dataclass(frozen=True)
class ConjugateGradient(Solver):
    """Solves a `LinearSystem` from `start` (None for zero), with the residual ‖b − Ax‖ / ‖b‖.

    A sample that meets negative curvature stalls at its last iterate.

    Source: Nocedal and Wright 2006, algorithm 5.3.

    Args:
        max_steps: The most steps that a sample takes.
        tolerance: Of the relative residual; None takes exactly `max_steps`.
        lookahead: On a GPU, the trials that are made before the host looks.
    """

    def init(self, problem: LinearSystem, start: Tensor | None) -> _Carry:
        residual = problem.rhs if start is None else problem.rhs - problem.operator(start)
        x = torch.zeros_like(residual) if start is None else start
        direction = problem.precondition(residual)
        return _Carry(x, residual, direction, direction, batch.dot(residual, direction), batch.norm(problem.rhs))

    def step(self, problem: LinearSystem, carry: _Carry) -> tuple[_Carry, Progress]:
        product = problem.operator(carry.direction)
        curvature = batch.dot(carry.direction, product)
        length = batch.ratio(carry.alignment, curvature)
        x = carry.state + batch.scaled(length, carry.direction)
        residual = carry.residual - batch.scaled(length, product)
        preconditioned = problem.precondition(residual)
        alignment = batch.dot(residual, preconditioned)
        direction = preconditioned + batch.scaled(batch.ratio(alignment, carry.alignment), carry.direction)
        stalled = (curvature <= 0) & (carry.alignment > 0)
        progress = Progress(batch.norm(residual.detach()), carry.rhs_norm, ~stalled, stalled)
        return _Carry(x, residual, preconditioned, direction, alignment, carry.rhs_norm), progress


@dataclass(frozen=True)
class PixelwiseConjugateGradient(ConjugateGradient):
    """Its residual is the largest entry of the preconditioned one: a guess at the worst error, whatever the size."""

    def step(self, problem: LinearSystem, carry: _Carry) -> tuple[_Carry, Progress]:
        carry, progress = super().step(problem, carry)
        worst = carry.preconditioned.detach().flatten(1).abs().amax(1)
        return carry, progress._replace(change=worst, size=torch.ones_like(worst))
