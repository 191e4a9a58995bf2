"""The fidelity of each noise model: Gaussian, Laplace and Poisson."""

import copy
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Self

import numpy as np
import torch
from scipy import special
from torch import Tensor

from recon.physics.fidelity.base import Fidelity
from recon.solvers import batch

LEAST_COUNT = 1e-6  # photons
MID_GREY = 0.5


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
        if not self.operator.is_linear:
            return super().grad(x)
        return batch.scaled(1 / self.variance, self.operator.normal(x) - self._back_projection)

    def prox(self, v: Tensor, step: Tensor) -> Tensor:
        return self.prox_from(v, v, step) if self.operator.is_linear else super().prox(v, step)

    def prox_from(self, start: Tensor, v: Tensor, step: Tensor) -> Tensor:
        gamma = step / self.variance
        return self.operator.resolvent(v + batch.scaled(gamma, self._back_projection), gamma, start=start)

    def with_sigma(self, sigma: Tensor) -> Self:
        """The same measurement at another noise level, with what is cached of it."""
        _ = self.squared_norm, self.operator.is_linear and self._back_projection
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

    def variance_at(self, z: Tensor) -> Tensor:
        b = batch.spread(self.b, z)
        return b * torch.maximum((z - self.y).abs(), 0.1 * b)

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

    def variance_at(self, z: Tensor) -> Tensor:
        gain = batch.spread(self.gain, z)
        return gain * torch.maximum(self.intensity(z), gain)

    @property
    def noise_level(self) -> Tensor:
        return (self.gain * (MID_GREY + self.background)).sqrt()

    @property
    def variance(self) -> Tensor:
        return self.gain * self.brightness

    @property
    def signal(self) -> Tensor:
        return self.y - batch.spread(self.background, self.y)

    @cached_property
    def brightness(self) -> Tensor:
        """The mean of y, and no less than a hundredth of a photon."""
        return torch.maximum(self.y.detach().flatten(1).mean(1), 0.01 * self.gain)

    @cached_property
    def first_guess(self) -> Tensor:
        """Strictly positive, since multiplicative steps never leave zero."""
        guess = self.operator.first_guess(self.signal)
        # Under strong read noise, the background that stands for it is far brighter than the scene.
        light = torch.minimum(self.brightness, self.signal.detach().abs().flatten(1).mean(1) + 0.01 * self.gain)
        return torch.maximum(guess, batch.spread(0.02 * light, guess))


@dataclass(frozen=True)
class ComplexPoissonFidelity(PoissonFidelity):
    """The counts are positive, but the field that makes them has any sign."""

    positive = False

    @cached_property
    def first_guess(self) -> Tensor:
        return self.operator.first_guess(self.signal)


@cache
def _expected_kl() -> tuple[float, ...]:
    """E[KL(n, λ)] for n ~ Poisson(λ), at ten points a decade from λ = 1e-6 to 100."""
    means, counts = np.logspace(-6, 2, 81)[:, None], np.arange(300)
    chances = np.exp(special.xlogy(counts, means) - means - special.gammaln(counts + 1))
    return tuple((chances * special.kl_div(counts, means)).sum(1).tolist())
