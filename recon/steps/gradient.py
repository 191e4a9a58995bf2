"""Forward steps on the data term: gradient descent and proximal gradient, plain and accelerated."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor

from recon.errors import ReconError
from recon.priors import DenoiserPrior
from recon.solvers import batch
from recon.solvers.maps import State
from recon.steps.base import Step


@dataclass(frozen=True)
class _Forward(Step):
    """A step that takes the data term's gradient with a fixed step size."""

    gaussian_only = True

    def check(self) -> None:
        super().check()
        if self.objective.fidelity.name != "gaussian":
            raise ReconError(
                f"The step {type(self).__name__} has no safe step size for {self.objective.fidelity.name} noise. "
                "Use the method deq_md, pnp or tv, or a step with backtracking."
            )

    @abstractmethod
    def update(self, x: Tensor) -> Tensor: ...

    def __call__(self, state: State) -> State:
        return self.update(state)


@dataclass(frozen=True)
class GradientDescent(_Forward):
    """x ← x − τ∇Ψ(x). With a network, as an equilibrium layer, it is DE-Grad.

    Args:
        objective: What is minimised.
        step_size: τ, as (batch,). By default one over the curvature of Ψ.
    """

    prior_needs = ("grad",)

    def default_step_size(self) -> Tensor:
        fidelity, prior, weight = self.objective.fidelity, self.objective.prior, self.objective.weight
        return 1 / (fidelity.curvature + weight * prior.curvature(fidelity.first_guess))

    def update(self, x: Tensor) -> Tensor:
        return x - batch.scaled(self.step_size, self.objective.grad(x))


@dataclass(frozen=True)
class RED(GradientDescent):
    """Regularisation by denoising (Romano, Elad and Milanfar 2017): x ← x − τ(∇D(x) + λ(x − N(x))).

    Its fixed point still holds the noise that N would remove, so the image is N(x).

    Args:
        objective: What is minimised.
        step_size: τ, as (batch,). By default one over the curvature of Ψ.
    """

    def image(self, state: Tensor) -> Tensor:
        prior = self.objective.prior
        return prior.prox(state, prior.sigma**2) if isinstance(prior, DenoiserPrior) else state


@dataclass(frozen=True)
class ProximalGradient(_Forward):
    """x ← prox_τR(x − τ∇D(x)).

    With an ℓ1 or wavelet prior it is ISTA, with a box projected gradient, with a denoiser PnP-PGD, and
    as an equilibrium layer, DE-Prox.

    Args:
        objective: What is minimised.
        step_size: τ, as (batch,). By default 1/L, for the curvature L of D.
    """

    prior_needs = ("prox",)

    def update(self, x: Tensor) -> Tensor:
        descended = x - batch.scaled(self.step_size, self.objective.fidelity.grad(x))
        return self.objective.prior_prox(descended, self.step_size)


class MomentumState(NamedTuple):
    x: Tensor
    ahead: Tensor
    momentum: Tensor


@dataclass(frozen=True)
class _Accelerated(_Forward):
    """Nesterov's extrapolation around `update`.

    With `restart`, a sample drops its momentum when that points uphill (O'Donoghue and Candès 2015).
    """

    restart: bool = True

    def init(self, x: Tensor) -> MomentumState:
        return MomentumState(x, x, x.new_ones(len(x)))

    def __call__(self, state: MomentumState) -> MomentumState:
        x = self.update(state.ahead)
        moved, momentum = x - state.x, state.momentum
        if self.restart:
            momentum = torch.where(batch.dot(state.ahead - x, moved) > 0, 1, momentum)
        following = (1 + (1 + 4 * momentum**2).sqrt()) / 2
        return MomentumState(x, x + batch.scaled((momentum - 1) / following, moved), following)

    def advance(self, state: MomentumState, variables: Sequence[Tensor]) -> tuple[Tensor, ...]:
        # The fixed point is the same without momentum, and its Jacobian is better behaved.
        x = self.update(variables[0])
        return x, x


@dataclass(frozen=True)
class Nesterov(_Accelerated, GradientDescent):
    """Accelerated gradient descent: `GradientDescent` from an extrapolated point.

    Args:
        objective: What is minimised.
        step_size: τ, as (batch,). By default one over the curvature of Ψ.
        restart: Whether a sample drops its momentum when that points uphill (O'Donoghue and Candès 2015).
    """


@dataclass(frozen=True)
class FISTA(_Accelerated, ProximalGradient):
    """Accelerated proximal gradient: `ProximalGradient` from an extrapolated point.

    Source: Beck and Teboulle 2009.

    Args:
        objective: What is minimised.
        step_size: τ, as (batch,). By default 1/L, for the curvature L of D.
        restart: Whether a sample drops its momentum when that points uphill (O'Donoghue and Candès 2015).
    """
