"""How SAPG moves θ, given the chains' latest states. θ is (batch, component).

The algorithm numbers are those of Vidal's thesis (2020).
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from recon.bayes.kernels import ChainState

Statistics = Callable[[ChainState], Tensor]
"""g(X), shaped like θ, for a density that has the factor exp(−θ·g(X))."""

LONGEST_MOVE = 0.5  # in log θ: the first, large rates would otherwise throw θ from bound to bound


class Rule(ABC):
    @abstractmethod
    def __call__(self, theta: Tensor, states: Sequence[ChainState], rate: float) -> Tensor: ...


@dataclass(frozen=True)
class Homogeneous(Rule):
    """log θ ← log θ + rate (1 − θ g / count), for gᵢ that are αᵢ-homogeneous on dᵢ dimensions.

    A Gaussian's precision 1/σ² is one more such component, with g = ½‖y − Ax‖².

    Source: algorithms 1, 2 and 6 of Vidal's thesis (2020).

    Args:
        statistics: g(X) of a chain's state, as (batch, component).
        counts: dᵢ/αᵢ, for all components or for each.
        exact: Takes θ ← count / g instead (algorithms 4 and 5).
    """

    statistics: Statistics
    counts: float | Tensor
    exact: bool = False

    def __call__(self, theta: Tensor, states: Sequence[ChainState], rate: float) -> Tensor:
        share = self.statistics(states[0]) / self.counts
        return 1 / share if self.exact else _log_move(theta, rate * (1 - theta * share))


@dataclass(frozen=True)
class TwoChains(Rule):
    """log θ ← log θ + rate θ (g(X̄) − g(X)) / dimension, for any g, with X̄ drawn from the prior.

    Source: algorithm 3 of Vidal's thesis (2020).

    Args:
        statistics: g(X) of a chain's state, as (batch, component).
        dimension: The number of unknowns that g sums over; 1 if it is a mean.
    """

    statistics: Statistics
    dimension: float

    def __call__(self, theta: Tensor, states: Sequence[ChainState], rate: float) -> Tensor:
        posterior, prior = map(self.statistics, states)
        return _log_move(theta, rate * theta * (prior - posterior) / self.dimension)


@dataclass(frozen=True)
class LogJoint(Rule):
    """θ ← θ + rate ∇θ(log p(X, y | θ) − penalty(θ)), by autograd. θ may have any sign.

    Source: algorithm 7 of Vidal's thesis (2020).

    Args:
        log_joint: Called as `log_joint(x, theta)`.
        penalty: A smooth function of θ.
        prox: That of a penalty with no gradient, as `prox(theta, rate)`.
    """

    log_joint: Callable[[Tensor, Tensor], Tensor]
    penalty: Callable[[Tensor], Tensor] | None = None
    prox: Callable[[Tensor, float], Tensor] | None = None

    def __call__(self, theta: Tensor, states: Sequence[ChainState], rate: float) -> Tensor:
        with torch.inference_mode(False), torch.enable_grad():
            free = theta.clone().requires_grad_()
            gain = self.log_joint(states[0].x.clone(), free).sum()
            (slope,) = torch.autograd.grad(gain if self.penalty is None else gain - self.penalty(free).sum(), free)
        moved = theta + rate * slope
        return moved if self.prox is None else self.prox(moved, rate)


def _log_move(theta: Tensor, move: Tensor) -> Tensor:
    return theta * move.clamp(-LONGEST_MOVE, LONGEST_MOVE).exp()
