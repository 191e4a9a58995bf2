"""The data term D(x) = d(Ax): the negative log-likelihood of a measurement, for each sample."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import torch
from deepinv import physics as deepinv_physics
from torch import Tensor

from recon.notes import Note, report
from recon.physics.operators.base import Identity
from recon.physics.operators.operator import Operator
from recon.solvers import Function, Picard, batch

if TYPE_CHECKING:
    from recon.physics.fidelity.data_terms import GaussianFidelity

SIGNATURE = 3  # numbers
SHARES = (1.0, 0.5, 0.2, 0.05)  # of a Gauss–Newton step


@dataclass(frozen=True)
class Fidelity(ABC):
    """The data term D(x) = d(Ax): a measurement's negative log-likelihood. `fidelity_for` makes one.

    Values are float64, with one number a sample.

    Args:
        y: The measurement, as (batch, channel, ...), less any offset.
        operator: A, with what is known of its norm and its resolvent.
        start: The image that the caller wants a solve to start from, if any.
        callback: What a method calls after each step, with the step's number, the step and its state.
        least_noise: Of white. A network that was trained on no weaker noise takes any less for this much.
    """

    y: Tensor
    operator: Operator
    start: Tensor | None = field(default=None, kw_only=True)
    callback: Callable[[int, Any, Any], object] | None = field(default=None, kw_only=True)
    least_noise: float = field(default=0.002, kw_only=True)

    name: ClassVar[str]
    positive: ClassVar[bool] = False  # whether the image must be non-negative

    @abstractmethod
    def distance(self, z: Tensor) -> Tensor:
        """d(z).

        Args:
            z: A point in the space of measurements.
        """

    @abstractmethod
    def distance_grad(self, z: Tensor) -> Tensor:
        """∇d(z).

        Args:
            z: A point in the space of measurements.
        """

    @abstractmethod
    def distance_prox(self, z: Tensor, step: Tensor) -> Tensor:
        """argmin step · d(u) + ½‖u − z‖².

        Args:
            z: A point in the space of measurements.
            step: One number a sample.
        """

    def expected_distance(self, z: Tensor) -> Tensor:
        """The mean of d(z) over measurements drawn from z: what a fit that is just right leaves.

        Args:
            z: A point in the space of measurements.
        """
        return batch.total(self.operator.observed(z)) / 2

    @property
    @abstractmethod
    def noise_level(self) -> Tensor:
        """The noise's standard deviation at mid-grey: what a learned prior is told."""

    @property
    @abstractmethod
    def variance(self) -> Tensor:
        """The noise's typical variance in this measurement: the inverse of d's typical curvature."""

    @property
    def signal(self) -> Tensor:
        """What Ax is expected to equal: y, less any background."""
        return self.y

    @property
    def requires_grad(self) -> bool:
        """Whether a gradient is wanted in the measurement or in the physics."""
        physics = self.operator.physics
        return torch.is_grad_enabled() and any(
            t.requires_grad for t in (self.y, *physics.parameters(), *physics.buffers())
        )

    @cached_property
    def first_guess(self) -> Tensor:
        return self.operator.first_guess(self.y)

    @cached_property
    def squared_norm(self) -> Tensor:
        return self.operator.squared_norm(self.first_guess)

    @cached_property
    def bandwidth(self) -> Tensor:
        return self.operator.bandwidth(self.first_guess)

    @cached_property
    def coverage(self) -> Tensor:
        return self.operator.coverage(self.first_guess)

    @property
    def image_noise(self) -> Tensor:
        """The noise level in the image's units, where the operator is strongest."""
        return (self.noise_level * self.squared_norm.rsqrt()).clamp_min(self.least_noise)

    @cached_property
    def signature(self) -> Tensor:
        """(batch, 3) numbers of about ±1 that tell one kind of problem from another: the noise, and the moments."""
        passed, evenness = self.operator.moments(self.first_guess, self.squared_norm)
        logarithms = torch.stack([self.image_noise.clamp_max(0.5) / 0.05, passed / 0.15, evenness / 0.5], dim=1).log()
        return logarithms.detach() * batch.constant((0.7, 0.5, 1.0), logarithms)

    @property
    def curvature(self) -> Tensor:
        """The Lipschitz constant of ∇D for Gaussian noise, and a typical value of it for the others."""
        return self.squared_norm / self.variance

    @property
    def has_exact_prox(self) -> bool:
        return self.operator.is_linear and isinstance(self.operator.physics, Identity | deepinv_physics.Denoising)

    def value(self, x: Tensor) -> Tensor:
        """D(x).

        Args:
            x: Images, as (batch, channel, *space).
        """
        return self.distance(self.operator.forward(x))

    def grad(self, x: Tensor) -> Tensor:
        """∇D(x).

        Args:
            x: Images, as (batch, channel, *space).
        """
        return self.operator.at(x).adjoint(self.distance_grad(self.operator.forward(x)))

    def value_and_grad(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """Both, from one call of A.

        Args:
            x: Images, as (batch, channel, *space).
        """
        z = self.operator.forward(x)
        return self.distance(z), self.operator.at(x).adjoint(self.distance_grad(z))

    def variance_at(self, z: Tensor) -> Tensor:
        """The variance of each value in a least-squares fit that has the slope of d there.

        Args:
            z: A point in the space of measurements.
        """
        return batch.spread(self.variance, z)

    def at(self, x: Tensor) -> "Fidelity":
        """A data term with a linear operator: this one, or else its Gauss–Newton model.

        That is a weighted least-squares fit of Ju to y − A(x) + Jx, for the Jacobian J.

        Args:
            x: The images at which J is taken.
        """
        return self if self.operator.is_linear else self._gauss_newton(x)

    def _gauss_newton(self, x: Tensor) -> "GaussianFidelity":
        from recon.physics.fidelity.data_terms import GaussianFidelity

        z = self.operator.forward(x)
        weights = batch.scaled(self.noise_level, self.variance_at(z).rsqrt())
        local = self.operator.at(x)
        weighted = deepinv_physics.LinearPhysics(
            lambda u: weights * local.forward(u), lambda v: local.adjoint(weights * v)
        )
        return GaussianFidelity(
            weights * (self.signal - z + local.forward(x)), Operator(weighted, len(x)), self.noise_level
        )

    def ascend_dual(self, dual: Tensor, ahead: Tensor, step: Tensor, share: float = 1.0) -> Tensor:
        """The dual step p ← prox_ηd*(p + ηA·ahead) of a primal-dual method, through Moreau's identity.

        Args:
            dual: p times the primal step.
            ahead: The extrapolated images.
            step: The primal step τ, as (batch,).
            share: τη‖A‖² is just under this.
        """
        rate = 0.99 * share / self.squared_norm
        target = self.operator.forward(ahead) + batch.scaled(1 / rate, dual)
        return batch.scaled(rate, target - self.distance_prox(target, step / rate))

    def prox(self, v: Tensor, step: Tensor) -> Tensor:
        """argmin step · D(x) + ½‖x − v‖². Without a closed form, it takes primal-dual or Gauss–Newton steps.

        Args:
            v: Images, as (batch, channel, *space).
            step: One number a sample.
        """
        if self.has_exact_prox:
            return self.distance_prox(v, step)
        is_double = v.dtype == torch.float64
        if self.operator.is_linear:
            primal_step = (step / self.curvature).sqrt()
            solver = Picard(max_steps=20_000, tolerance=1e-11 if is_double else 2e-5, lookahead=256)
            iteration, start = (
                Function(_prox_iteration, (self, v, step, primal_step)),
                _ProxState(v, torch.zeros_like(self.y)),
            )
        else:
            solver = Picard(max_steps=100, tolerance=1e-11 if is_double else 1e-3)
            iteration, start = Function(_gauss_newton_step, (self, v, step)), _ProxState(v, None)
        solution = solver.solve(iteration, start)
        if not solution.converged:
            report(Note("inexact.data_step", {"reason": solution.message}))
        return solution.state.x


class _ProxState(NamedTuple):
    x: Tensor
    dual: Any  # times the primal step, so that it is in the image's units


def _prox_iteration(state: _ProxState, fidelity: Fidelity, v: Tensor, step: Tensor, primal_step: Tensor) -> _ProxState:
    pulled = state.x - fidelity.operator.adjoint(state.dual)
    x = pulled + batch.scaled(primal_step / (primal_step + step), v - pulled)
    return _ProxState(x, fidelity.ascend_dual(state.dual, 2 * x - state.x, primal_step))


def _gauss_newton_step(state: _ProxState, fidelity: Fidelity, v: Tensor, step: Tensor) -> _ProxState:
    """As much of the step as does best: where A bends, the whole of it overshoots."""
    x = state.x
    move = fidelity._gauss_newton(x).prox_from(x, v, step) - x
    with torch.no_grad():
        trials = (x + share * move for share in SHARES)
        values = torch.stack([step * fidelity.value(u) + batch.total((u - v).square()) / 2 for u in trials])
    return _ProxState(x + batch.scaled(batch.constant(SHARES, x)[values.nan_to_num(torch.inf).argmin(0)], move), None)
