"""Ways to differentiate a fixed point x* = f(x*), in memory that does not grow with the solve.

With J = ∂f/∂x and v = ∂ℓ/∂x*, the exact gradient back-propagates β = Jᵀβ + v through one call of f
(Bai, Kolter and Koltun 2019).
"""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import torch
from torch import Tensor

from recon.errors import ConvergenceWarning, ReconError, require_count, require_number
from recon.solvers import batch
from recon.solvers.anderson import Anderson
from recon.solvers.cg import ConjugateGradient, LinearSystem
from recon.solvers.derivatives import first_order_only, undifferentiable
from recon.solvers.linearisation import Linearisation
from recon.solvers.loop import Solver
from recon.solvers.maps import Descent, Function, Map, State
from recon.solvers.solution import Report, Solution, Status

TIGHT = 1e-2  # the loosest tolerance of a backward solve that counts as exact


class Backward(ABC):
    """Gives a solution the gradient that its solve did not record."""

    @property
    def is_exact(self) -> bool:
        """Whether it gives the gradient, to about a hundredth, and not just a direction that trains well."""
        return True

    def attach(self, problem: Map, solution: Solution) -> tuple[tuple[Tensor, ...], Report]:
        """The solution's unknowns, now differentiable, and a report that the backward pass fills in.

        A sample that diverged is left out: it has no fixed point to differentiate.

        Args:
            problem: The map f, with its graph to the parameters.
            solution: Its fixed point, found without a graph.
        """
        report = Report()
        variables = problem.variables(solution.state)
        sound = [i for i, status in enumerate(solution.status) if status is not Status.DIVERGED]
        if len(sound) == len(solution.status):
            return self.differentiable(problem, solution.state, report), report
        if not sound:
            return variables, report
        index = torch.tensor(sound, device=variables[0].device)
        parts = self.differentiable(*batch.take((problem, solution.state), index), report)
        return tuple(v.index_copy(0, index, part) for v, part in zip(variables, parts, strict=True)), report

    @abstractmethod
    def differentiable(self, problem: Map, state: State, report: Report) -> tuple[Tensor, ...]:
        """The unknowns of `state`, with this mode's gradient.

        Args:
            problem: The map f.
            state: Its fixed point.
            report: For a backward solve to fill in.
        """


@dataclass(frozen=True)
class Phantom(Backward):
    """Back-propagates through a few damped calls of f from x*.

    Source: Geng et al. 2021.

    Args:
        steps: How many calls.
        damping: The share of f(x) in each move; 1 is undamped.
    """

    steps: int = 5
    damping: float = 1.0

    def __post_init__(self) -> None:
        require_count("steps", self.steps)
        require_number("damping", self.damping)

    def differentiable(self, problem: Map, state: State, report: Report) -> tuple[Tensor, ...]:
        fixed = problem.variables(state)
        flat = point = batch.flatten(fixed)
        for _ in range(self.steps):
            moved = self.damping * _advance(problem, state, flat) + (1 - self.damping) * flat
            flat = point + (moved - moved.detach())
        return batch.unflatten(first_order_only(flat), fixed)

    @property
    def is_exact(self) -> bool:
        return False


@dataclass(frozen=True)
class JacobianFree(Phantom):
    """β = v (Fung et al. 2022): a descent direction at the price of one call, not the gradient."""

    steps: int = field(default=1, init=False)
    damping: float = field(default=1.0, init=False)


@dataclass(frozen=True)
class Implicit(Backward):
    """Solves β = Jᵀβ + v as a fixed point, for J = ∂f/∂x and v = ∂ℓ/∂x*. That is the exact gradient.

    Source: Bai, Kolter and Koltun 2019.

    Args:
        solver: For β. By default Anderson, to 1e-4.
    """

    solver: Solver = field(default_factory=lambda: Anderson(max_steps=100, tolerance=1e-4))

    def differentiable(self, problem: Map, state: State, report: Report) -> tuple[Tensor, ...]:
        flat = _through(linearised(problem, state), self.adjoint, report)
        return batch.unflatten(flat, problem.variables(state))

    @property
    def is_exact(self) -> bool:
        return _is_tight(self.solver)

    def adjoint(self, jacobian: Linearisation, v: Tensor) -> Solution:
        """The solve for β.

        Args:
            jacobian: J at the fixed point.
            v: The loss's gradient, as (batch, n).
        """
        return self.solver.solve(Function(lambda beta, j, v: j.transpose(beta) + v, (jacobian, v)), v)


@dataclass(frozen=True)
class LeastSquares(Implicit):
    """Minimises ‖(I − J)ᵀβ − v‖ by conjugate gradients. f need not contract.

    Args:
        solver: A `ConjugateGradient`, for the normal equations.
    """

    solver: Solver = field(default_factory=ConjugateGradient)

    def adjoint(self, jacobian: Linearisation, v: Tensor) -> Solution:
        def normal(beta: Tensor, j: Linearisation) -> Tensor:
            residual = beta - j.transpose(beta)
            return residual - j.apply(residual)

        return self.solver.solve(LinearSystem(Function(normal, (jacobian,)), v - jacobian.apply(v)), None)


@dataclass(frozen=True)
class Hessian(Backward):
    """The implicit gradient of a minimiser: solves (H + damping / step) β = v by conjugate gradients.

    H is the energy's Hessian in the map's flat coordinates. For x = u² those precondition the system, and give the
    pixels that rest at zero no gradient, as they should.

    Args:
        solver: A `ConjugateGradient`.
        damping: 0 is exact.
        largest_gain: Shortens β to at most this many gradient steps on v. Near the point where a minimum vanishes, H is
            almost singular, and that one sample would swamp the gradient of its batch.
    """

    solver: Solver = field(default_factory=ConjugateGradient)
    damping: float = 0.0
    largest_gain: float | None = None

    def __post_init__(self) -> None:
        require_number("damping", self.damping, zero=True)
        if self.largest_gain is not None:
            require_number("largest_gain", self.largest_gain)

    @property
    def is_exact(self) -> bool:
        return _is_tight(self.solver) and not self.damping and self.largest_gain is None

    def differentiable(self, problem: Map, state: State, report: Report) -> tuple[Tensor, ...]:
        if not isinstance(problem, Descent):
            raise ReconError(
                f"The hessian backward mode needs a step with a smooth energy, and {type(problem).__name__} "
                "is not one. Use the mode implicit."
            )
        step = problem.flat_step_size(state).detach()

        def adjoint(jacobian: Linearisation, v: Tensor) -> Solution:
            hessian = Function(lambda u, j, s: batch.scaled(s, u) - j.transpose(u), (jacobian, self.damping / step))
            preconditioner = Function(lambda u, descent: descent.precondition(u), (problem,))
            solution = self.solver.solve(LinearSystem(hessian, v, preconditioner), None)
            if self.largest_gain is not None:
                allowed = batch.ratio(self.largest_gain * step * batch.norm(v), batch.norm(solution.state))
                solution.state = batch.scaled(allowed.clamp_max(1), solution.state)
            return solution

        jacobian = Linearisation(_downhill, problem, state, problem.flatten(state))
        return problem.variables_at(state, _through(jacobian, adjoint, report))


def _is_tight(solver: Solver) -> bool:
    return solver.tolerance is not None and solver.tolerance <= TIGHT


def linearised(problem: Map, state: State) -> Linearisation:
    """The map's Jacobian at `state`, on its unknowns as (batch, n)."""
    return Linearisation(_advance, problem, state, batch.flatten(problem.variables(state)))


def _advance(problem: Map, state: State, flat: Tensor) -> Tensor:
    return batch.flatten(problem.advance(state, batch.unflatten(flat, problem.variables(state))))


def _downhill(problem: Descent, state: State, flat: Tensor) -> Tensor:
    return -problem.slope(problem.unflatten(state, flat), flat)


def _through(jacobian: Linearisation, adjoint: Callable[[Linearisation, Tensor], Solution], report: Report) -> Tensor:
    """The linearisation's point, wired so that a gradient v reaches its function as `adjoint(v)`."""

    def solve(v: Tensor) -> Tensor:
        solution = adjoint(jacobian, v)
        vars(report).update({name: getattr(solution, name) for name in vars(report)})
        if not report.converged:
            warnings.warn(f"The gradient is inexact: {report.message}", ConvergenceWarning, stacklevel=1)
        return solution.state

    return _Adjoint.apply(jacobian.value, jacobian.point.detach(), solve)


class _Adjoint(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, value: Tensor, point: Tensor, solve: Callable[[Tensor], Tensor]) -> Tensor:
        ctx.solve, ctx.value = solve, value
        return point.clone()

    @staticmethod
    def backward(ctx: Any, v: Tensor) -> tuple[Tensor, None, None]:
        with torch.no_grad():
            beta = ctx.solve(v)
        return undifferentiable(beta, v, ctx.value), None, None
