"""The data term D(x) = d(Ax): the negative log-likelihood of a measurement, for each sample."""

import copy
import warnings
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cache, cached_property
from typing import ClassVar, NamedTuple, Self

import numpy as np
import torch
from deepinv import physics as deepinv_physics
from scipy import special
from torch import Tensor

from recon.errors import ConvergenceWarning
from recon.physics.base import Identity
from recon.physics.operator import Operator
from recon.solvers import Function, Picard, batch

LEAST_COUNT = 1e-6  # photons
MID_GREY = 0.5
QUIETEST = 0.002  # of white: a network trained on any noise takes less for this much
SIGNATURE = 3  # numbers


@dataclass(frozen=True)
class Fidelity(ABC):
    """A measurement with its operator. Values are float64, and steps are one number a sample."""

    y: Tensor
    operator: Operator

    name: ClassVar[str]
    positive: ClassVar[bool] = False  # whether the image must be non-negative

    @abstractmethod
    def distance(self, z: Tensor) -> Tensor:
        """d(z), for z in the space of measurements."""

    @abstractmethod
    def distance_grad(self, z: Tensor) -> Tensor: ...

    @abstractmethod
    def distance_prox(self, z: Tensor, step: Tensor) -> Tensor: ...

    def expected_distance(self, z: Tensor) -> Tensor:
        """The mean of d(z) over measurements drawn from z: what a fit that is just right leaves."""
        return batch.total(self.operator.observed(z)) / 2

    @property
    @abstractmethod
    def noise_level(self) -> Tensor:
        """The noise's standard deviation at mid-grey: what a learned prior is told."""

    @property
    @abstractmethod
    def variance(self) -> Tensor:
        """The noise's typical variance in this measurement: the inverse of d's typical curvature."""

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
        return (self.noise_level * self.squared_norm.rsqrt()).clamp_min(QUIETEST)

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
        return isinstance(self.operator.physics, Identity | deepinv_physics.Denoising)

    def value(self, x: Tensor) -> Tensor:
        return self.distance(self.operator.forward(x))

    def grad(self, x: Tensor) -> Tensor:
        return self.operator.adjoint(self.distance_grad(self.operator.forward(x)))

    def value_and_grad(self, x: Tensor) -> tuple[Tensor, Tensor]:
        z = self.operator.forward(x)
        return self.distance(z), self.operator.adjoint(self.distance_grad(z))

    def ascend_dual(self, dual: Tensor, ahead: Tensor, step: Tensor, share: float = 1.0) -> Tensor:
        """The dual step p ← prox_ηd*(p + ηA·ahead) of a primal-dual method, through Moreau's identity.

        `dual` is p times the primal step τ, and τη‖A‖² is just under `share`.
        """
        rate = 0.99 * share / self.squared_norm
        target = self.operator.forward(ahead) + batch.scaled(1 / rate, dual)
        return batch.scaled(rate, target - self.distance_prox(target, step / rate))

    def prox(self, v: Tensor, step: Tensor) -> Tensor:
        """argmin step · D(x) + ½‖x − v‖². Without a closed form, it is solved by primal-dual steps."""
        if self.has_exact_prox:
            return self.distance_prox(v, step)
        primal_step = (step / self.curvature).sqrt()
        solver = Picard(max_steps=20_000, tolerance=1e-11 if v.dtype == torch.float64 else 2e-5, lookahead=256)
        start = _ProxState(v, torch.zeros_like(self.y))
        solution = solver.solve(Function(_prox_iteration, (self, v, step, primal_step)), start)
        if not solution.converged:
            warnings.warn(f"A data step is inexact: {solution.message}", ConvergenceWarning, stacklevel=2)
        return solution.state.x


class _ProxState(NamedTuple):
    x: Tensor
    dual: Tensor  # times the primal step, so that it is in the image's units


def _prox_iteration(state: _ProxState, fidelity: Fidelity, v: Tensor, step: Tensor, primal_step: Tensor) -> _ProxState:
    pulled = state.x - fidelity.operator.adjoint(state.dual)
    x = pulled + batch.scaled(primal_step / (primal_step + step), v - pulled)
    return _ProxState(x, fidelity.ascend_dual(state.dual, 2 * x - state.x, primal_step))


@dataclass(frozen=True)
class GaussianFidelity(Fidelity):
    """D(x) = ‖Ax − y‖² / 2σ²."""

    sigma: Tensor

    name = "gaussian"

    def distance(self, z: Tensor) -> Tensor:
        return batch.total((z - self.y).square()) / (2 * self.variance)

    def distance_grad(self, z: Tensor) -> Tensor:
        return batch.scaled(1 / self.variance, z - self.y)

    def distance_prox(self, z: Tensor, step: Tensor) -> Tensor:
        return z + batch.scaled(step / (step + self.variance), self.y - z)

    @property
    def noise_level(self) -> Tensor:
        return self.sigma

    @property
    def variance(self) -> Tensor:
        return self.sigma**2

    @property
    def has_exact_prox(self) -> bool:
        return self.operator.has_exact_resolvent

    def grad(self, x: Tensor) -> Tensor:
        return batch.scaled(1 / self.variance, self.operator.normal(x) - self._back_projection)

    def prox(self, v: Tensor, step: Tensor) -> Tensor:
        gamma = step / self.variance
        return self.operator.resolvent(v + batch.scaled(gamma, self._back_projection), gamma, start=v)

    def with_sigma(self, sigma: Tensor) -> Self:
        """The same measurement at another noise level, with what is cached of it."""
        _ = self.squared_norm, self._back_projection
        other = copy.copy(self)
        vars(other)["sigma"] = sigma
        return other

    @cached_property
    def _back_projection(self) -> Tensor:
        return self.operator.adjoint(self.y)


@dataclass(frozen=True)
class LaplaceFidelity(Fidelity):
    """D(x) = ‖Ax − y‖₁ / b."""

    b: Tensor

    name = "laplace"

    def distance(self, z: Tensor) -> Tensor:
        return batch.total((z - self.y).abs()) / self.b

    def distance_grad(self, z: Tensor) -> Tensor:
        return batch.scaled(1 / self.b, (z - self.y).sign())

    def distance_prox(self, z: Tensor, step: Tensor) -> Tensor:
        reach = batch.spread((step / self.b).to(z.dtype), z)
        return z - (z - self.y).clamp(-reach, reach)

    def expected_distance(self, z: Tensor) -> Tensor:
        return 2 * super().expected_distance(z)

    @property
    def noise_level(self) -> Tensor:
        return 2**0.5 * self.b

    @property
    def variance(self) -> Tensor:
        return 2 * self.b**2


@dataclass(frozen=True)
class PoissonFidelity(Fidelity):
    """D(x) = KL(y, Ax + background) / gain, where KL(y, z) = Σ y log(y / z) + z − y.

    Read noise of variance σ² enters as the shifted Poisson model: σ² / gain is added to both y and Ax.
    """

    gain: Tensor
    background: Tensor

    name = "poisson"
    positive = True

    def intensity(self, z: Tensor) -> Tensor:
        """The expected measurement, kept above zero: an FFT rounds black to either side of it."""
        return torch.maximum(z + batch.spread(self.background, z), batch.spread(LEAST_COUNT * self.gain, z))

    def distance(self, z: Tensor) -> Tensor:
        y, floored = self.y.double(), self.intensity(z).double()
        logarithm = (torch.where(y > 0, y, floored) / floored).log()
        return batch.total(y * logarithm + (z + batch.spread(self.background, z) - y)) / self.gain

    def distance_grad(self, z: Tensor) -> Tensor:
        return batch.scaled(1 / self.gain, 1 - self.y / self.intensity(z))

    def distance_prox(self, z: Tensor, step: Tensor) -> Tensor:
        rate, background = batch.spread(step / self.gain, z).to(z.dtype), batch.spread(self.background, z)
        half = (z + background - rate) / 2
        root = (half**2 + rate * self.y).clamp_min(torch.finfo(z.dtype).tiny).sqrt()
        # The same root of the quadratic, in the form that does not cancel.
        return torch.where(half >= 0, half + root, batch.ratio(rate * self.y, root - half)) - background

    def expected_distance(self, z: Tensor) -> Tensor:
        # It is ½ a pixel only for many photons.
        table = batch.constant(_expected_kl(), z)
        position = ((self.intensity(z) / batch.spread(self.gain, z)).log10() + 6) * 10
        position = position.nan_to_num(0.0).clamp(0, len(table) - 1.001)
        below = position.long()
        return batch.total(self.operator.observed(z) * torch.lerp(table[below], table[below + 1], position - below))

    @property
    def noise_level(self) -> Tensor:
        return (self.gain * (MID_GREY + self.background)).sqrt()

    @property
    def variance(self) -> Tensor:
        return self.gain * self.brightness

    @cached_property
    def brightness(self) -> Tensor:
        """The mean of y, and no less than a hundredth of a photon."""
        return torch.maximum(self.y.detach().flatten(1).mean(1), 0.01 * self.gain)

    @cached_property
    def first_guess(self) -> Tensor:
        """Strictly positive, since multiplicative steps never leave zero."""
        guess = self.operator.first_guess(self.y - batch.spread(self.background, self.y))
        return torch.maximum(guess, batch.spread(0.02 * self.brightness, guess))


@cache
def _expected_kl() -> tuple[float, ...]:
    """E[KL(n, λ)] for n ~ Poisson(λ), at ten points a decade from λ = 1e-6 to 100."""
    means, counts = np.logspace(-6, 2, 81)[:, None], np.arange(300)
    chances = np.exp(special.xlogy(counts, means) - means - special.gammaln(counts + 1))
    return tuple((chances * special.kl_div(counts, means)).sum(1).tolist())
