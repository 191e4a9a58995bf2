"""Any deepinv `LinearPhysics`, as the solvers need it: for part of a batch, with its norm and resolvent."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, Self

import torch
from deepinv.physics import MRI, CompressedSensing, DecomposablePhysics, LinearPhysics, MultiCoilMRI
from torch import Tensor

from recon.notes import Note, report
from recon.physics.operators.base import Physics
from recon.physics.operators.claims import require_linear, signs
from recon.physics.operators.complex import InChannels
from recon.solvers import ConjugateGradient, Function, LinearSystem, batch

POWER_ITERATIONS = 40
POWER_MARGIN = 1.02  # power iteration approaches the norm from below


@dataclass(frozen=True)
class Operator:
    """A physics, for a batch of `count` samples. It never runs in reduced precision.

    Someone else's physics may hold a mask or a kernel for each sample, so it is always shown the
    whole batch: `rows` then says where the samples that are still running belong.
    """

    physics: LinearPhysics
    count: int
    rows: Tensor | None = None

    is_linear: ClassVar[bool] = True

    def at(self, x: Tensor) -> "Operator":
        """Its Jacobian at `x`."""
        return self

    def take_samples(self, index: Tensor) -> Self:
        if isinstance(self.physics, Physics):
            return type(self)(self.physics.take_samples(index), len(index))
        return type(self)(self.physics, self.count, index if self.rows is None else self.rows[index])

    def forward(self, x: Tensor) -> Tensor:
        return self._call(self.physics.A, x)

    def adjoint(self, y: Tensor) -> Tensor:
        return self._call(self.physics.A_adjoint, y)

    def normal(self, x: Tensor) -> Tensor:
        if isinstance(self.physics, Physics) or self.has_exact_resolvent:
            return self._call(self.physics.A_adjoint_A, x)
        return self.adjoint(self.forward(x))  # deepinv's multi-scale operators give that of a coarser grid

    def frame(self, x: Tensor) -> Tensor:
        return self.physics.frame(x) if isinstance(self.physics, Physics) else x

    def observed(self, y: Tensor) -> Tensor:
        """1 where `y` is a measurement and 0 where it is missing."""
        return self.masked(torch.ones_like(y))

    def masked(self, y: Tensor) -> Tensor:
        return self.physics.masked(y) if isinstance(self.physics, Physics) else y

    def first_guess(self, y: Tensor) -> Tensor:
        if isinstance(self.physics, Physics):
            return self._call(self.physics.first_guess, y)
        # Aᵀy at the scale that fits y best, since the norm may be far from 1.
        back = self.adjoint(y)
        projected = self.forward(back)
        return batch.scaled(batch.ratio(batch.dot(back, back), batch.dot(projected, projected)), back)

    def squared_norm(self, like: Tensor) -> Tensor:
        """‖A‖² for each sample, on images like `like`. It has a gradient in the operator's parameters."""
        if isinstance(self.physics, Physics) and (known := self.physics.squared_norm(like.detach())) is not None:
            return known.expand(len(like))
        generator = torch.Generator(like.device).manual_seed(0)
        x = torch.rand(like.shape[1:], generator=generator, device=like.device, dtype=like.dtype)
        with torch.no_grad():
            x = batch.power_iteration(self.normal, (x - 0.25).expand_as(like), POWER_ITERATIONS - 1)
        # An eigenvalue does not change with its eigenvector, to first order.
        return POWER_MARGIN * batch.norm(self.normal(batch.unit(x))).clamp_min(1e-30)

    @torch.no_grad()
    def require_linear(self, y: Tensor) -> None:
        """Refuse someone else's physics if it is not linear, or if its adjoint is wrong."""
        physics = self.physics.inner if isinstance(self.physics, InChannels) else self.physics
        if not type(physics).__module__.startswith("recon."):
            require_linear(type(physics).__name__, self.forward, self.adjoint, self.adjoint(y))

    def bandwidth(self, like: Tensor) -> Tensor:
        """The power that a measured value keeps of white noise, from one fixed draw. For a blur, that is Σk²."""
        passed = self.forward(signs(like))
        return batch.ratio(batch.dot(passed, passed), self.observed(passed).flatten(1).sum(1))

    @torch.no_grad()
    def moments(self, like: Tensor, squared_norm: Tensor) -> tuple[Tensor, Tensor]:
        """E[λ] and E[λ²] / E[λ] over the eigenvalues λ of AᵀA / ‖A‖², from one fixed draw.

        The first is the share of the image that is measured. The second is 1 for a mask, and less for a blur.
        """
        probe = signs(like)
        passed = batch.scaled(1 / squared_norm, self.normal(probe))
        first, second = (batch.dot(other, passed) / probe[0].numel() for other in (probe, passed))
        return first.clamp(1e-3, 1), batch.ratio(second, first).clamp(0.02, 1)

    @torch.no_grad()
    def coverage(self, like: Tensor) -> Tensor:
        """How well each pixel is seen, from 0 to 1. An operator with negative entries is taken to see all alike."""
        ones = torch.ones_like(like)
        if not self.nonnegative:
            return ones
        seen = self.normal(ones).clamp_min(0)
        return seen / batch.spread(seen.flatten(1).amax(1).clamp_min(1e-30), seen)

    @property
    def spacing(self) -> tuple[float, ...] | None:
        return getattr(self.physics, "spacing", None)

    @property
    def mixes_planes(self) -> bool:
        return getattr(self.physics, "mixes_planes", False)

    @property
    def nonnegative(self) -> bool:
        """Whether x ≥ 0 gives Ax ≥ 0. Of someone else's physics that is assumed, unless it is known to be false."""
        return getattr(
            self.physics, "nonnegative", not isinstance(self.physics, MRI | MultiCoilMRI | CompressedSensing)
        )

    @property
    def has_exact_resolvent(self) -> bool:
        if isinstance(self.physics, Physics):
            return self.physics.has_exact_resolvent
        return isinstance(self.physics, DecomposablePhysics)

    def resolvent(self, v: Tensor, gamma: Tensor, start: Tensor | None = None) -> Tensor:
        """(I + γAᵀA)⁻¹v, with a γ for each sample: in closed form, or else by conjugate gradients."""
        gamma = batch.spread(gamma.to(v.dtype), v)
        if isinstance(self.physics, Physics) and self.has_exact_resolvent:
            return self._call(self.physics.resolvent, v, gamma)
        if self.has_exact_resolvent:
            return self._call(self._decomposed_resolvent, v, gamma)
        # Solving for the correction makes the tolerance relative to what is left to do.
        shifted = Function(lambda u, operator, g: u + g * operator.normal(u), (self, gamma))
        start = torch.zeros_like(v) if start is None else start
        solver = ConjugateGradient(max_steps=1000, tolerance=1e-9 if v.dtype == torch.float64 else 1e-3, lookahead=32)
        solution = solver.solve(LinearSystem(shifted, v - shifted(start), self.preconditioner(gamma)), None)
        if not solution.converged:
            report(Note("inexact.least_squares", {"reason": solution.message}))
        return start + solution.state

    def preconditioner(self, gamma: Tensor) -> Function | None:
        """A cheap likeness of the resolvent, if one is known."""
        if self.has_exact_resolvent:
            return Function(lambda u, operator, g: operator.resolvent(u, g), (self, gamma))
        if isinstance(self.physics, Physics):
            return Function(lambda u, physics, g: physics.resolvent(u, batch.spread(g, u)), (self.physics, gamma))
        return None

    def _decomposed_resolvent(self, v: Tensor, gamma: Tensor) -> Tensor:
        # As v minus a correction, which also holds where V is not square.
        coefficients = self.physics.V_adjoint(v)
        power = (
            batch.spread(gamma, coefficients) * (1.0 * torch.as_tensor(self.physics.mask, device=v.device)).abs() ** 2
        )
        return v - self.physics.V(coefficients * (power / (1 + power)))

    def _call(self, function: Callable[..., Tensor], *tensors: Tensor) -> Tensor:
        with torch.autocast(tensors[0].device.type, enabled=False):
            if self.rows is None:
                return function(*tensors)
            whole = [t.new_zeros(self.count, *t.shape[1:]).index_copy(0, self.rows, t) for t in tensors]
            return function(*whole)[self.rows]
