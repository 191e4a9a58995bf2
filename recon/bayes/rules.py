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
    """For gᵢ that are αᵢ-homogeneous on dᵢ dimensions; `counts` holds dᵢ/αᵢ.

    log θ ← log θ + rate (1 − θ g / count) is algorithm 1, or 2 with several components. A Gaussian's precision
    1/σ² is one more such component, with g = ½‖y − Ax‖², which gives algorithm 6. With `exact`, θ ← count / g
    (algorithms 4 and 5).
    """

    statistics: Statistics
    counts: float | Tensor
    exact: bool = False

    def __call__(self, theta: Tensor, states: Sequence[ChainState], rate: float) -> Tensor:
        share = self.statistics(states[0]) / self.counts
        return 1 / share if self.exact else _log_move(theta, rate * (1 - theta * share))


@dataclass(frozen=True)
class TwoChains(Rule):
    """Algorithm 3, for any g: log θ ← log θ + rate θ (g(X̄) − g(X)) / dimension, with X̄ drawn from the prior."""

    statistics: Statistics
    dimension: float

    def __call__(self, theta: Tensor, states: Sequence[ChainState], rate: float) -> Tensor:
        posterior, prior = map(self.statistics, states)
        return _log_move(theta, rate * theta * (prior - posterior) / self.dimension)


@dataclass(frozen=True)
class LogJoint(Rule):
    """Algorithm 7: θ ← θ + rate ∇θ(log p(X, y | θ) − penalty(θ)), by autograd. θ may have any sign.

    A penalty with no gradient is given by its `prox(theta, rate)`.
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
