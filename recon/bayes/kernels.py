"""Unadjusted Langevin kernels. Each is pure: a target, a state and a generator in, the next state out."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import torch
from torch import Tensor

from recon.errors import ReconError, require_count
from recon.solvers import batch

Prox = Callable[[Tensor, Tensor, Any], tuple[Tensor, Any]]
"""(x, step, memory) to (prox, memory). The memory, None at first, lets an iterative prox start warm."""


@dataclass(frozen=True)
class Target:
    """The density exp(−U − V), for each sample. Either term may be absent.

    Args:
        gradient: Of U.
        prox: Of V, as `prox(x, step, memory)`. It returns the prox and a memory, None at first, for a warm start.
        log_density: For diagnostics alone.
        positive: Whether chains are reflected at zero.
    """

    gradient: Callable[[Tensor], Tensor] | None = None
    prox: Prox | None = None
    log_density: Callable[[Tensor], Tensor] | None = None
    positive: bool = False


class ChainState(NamedTuple):
    """Where a chain is: its point `x`, and the `memory` of its target's prox."""

    x: Tensor
    memory: Any = None


@dataclass(frozen=True, kw_only=True)
class Kernel(ABC):
    """X ← X − γM·drift + √(2γM) Z, with the step γ for all samples or for each.

    `preconditioner` is M: a tensor that multiplies each element, or a function that applies the symmetric
    square root of M. `taming` caps each element of a drift step at that many times its noise, for gradients
    that are not Lipschitz. `thinning` makes several moves a call.
    """

    step: float | Tensor
    preconditioner: Tensor | Callable[[Tensor], Tensor] | None = None
    taming: float | None = None
    thinning: int = 1

    def __post_init__(self) -> None:
        require_count("thinning", self.thinning)

    @abstractmethod
    def drift(self, target: Target, state: ChainState) -> tuple[ChainState, Tensor]:
        """Where the move starts, and the gradient that it goes down."""

    def __call__(self, target: Target, state: ChainState, generator: torch.Generator) -> ChainState:
        for _ in range(self.thinning):
            (x, memory), drift = self.drift(target, state)
            reach = batch.spread((2 * _each(self.step, x)).sqrt(), x)
            push = self._root(drift) * (reach / 2)  # in units of the noise
            if self.taming is not None:
                push = push.clamp(-self.taming, self.taming)
            noise = torch.randn(x.shape, generator=generator, dtype=x.dtype, device=x.device)
            x = torch.addcmul(x, reach, self._root(noise.sub_(push)))
            state = ChainState(x.abs() if target.positive else x, memory)
        return state

    def _root(self, v: Tensor) -> Tensor:
        if self.preconditioner is None:
            return v
        return v * self.preconditioner.sqrt() if isinstance(self.preconditioner, Tensor) else self.preconditioner(v)


@dataclass(frozen=True, kw_only=True)
class ULA(Kernel):
    """X ← X − γM∇U(X) + √(2γM) Z, for smooth targets. Stable for γ < 2/L; its bias grows with γL.

    Source: Roberts and Tweedie 1996.

    Args:
        step: γ, for all samples or as (batch,).
        preconditioner: M: a tensor that multiplies each element, or a function that applies the symmetric square root
            of M.
        taming: Caps each element of a drift step at this many times its noise, for gradients that are not Lipschitz.
        thinning: The moves that one call makes.
    """

    def drift(self, target: Target, state: ChainState) -> tuple[ChainState, Tensor]:
        if target.prox is not None or target.gradient is None:
            raise ReconError("ULA needs a target that is wholly smooth. Use MYULA or PULA.")
        return state, target.gradient(state.x)


@dataclass(frozen=True, kw_only=True)
class MYULA(Kernel):
    """`ULA` with V replaced by its Moreau envelope.

    Source: Durmus, Moulines and Pereyra 2018.

    Args:
        step: γ, for all samples or as (batch,).
        preconditioner: M: a tensor that multiplies each element, or a function that applies the symmetric square root
            of M.
        taming: Caps each element of a drift step at this many times its noise, for gradients that are not Lipschitz.
        thinning: The moves that one call makes.
        smoothing: The envelope's width λ, for all samples or as (batch,).
    """

    smoothing: float | Tensor

    def drift(self, target: Target, state: ChainState) -> tuple[ChainState, Tensor]:
        x, width = state.x, _each(self.smoothing, state.x)
        nearest, memory = _prox(target, state, width)
        drift = batch.scaled(1 / width, x - nearest)
        return ChainState(x, memory), drift if target.gradient is None else drift.add_(target.gradient(x))


@dataclass(frozen=True, kw_only=True)
class PULA(Kernel):
    """P = prox_γV(X), and then a ULA move on U from P (Durmus, Majewski and Miasojedow 2019).

    Args:
        step: γ, for all samples or as (batch,).
        preconditioner: As for `ULA`, and only for a target without a prox.
        taming: Caps each element of a drift step at this many times its noise, for gradients that are not Lipschitz.
        thinning: The moves that one call makes.
    """

    def drift(self, target: Target, state: ChainState) -> tuple[ChainState, Tensor]:
        if self.preconditioner is not None and target.prox is not None:
            raise ReconError("A preconditioner would change PULA's prox. Use MYULA.")
        state = ChainState(*_prox(target, state, _each(self.step, state.x)))
        return state, torch.zeros_like(state.x) if target.gradient is None else target.gradient(state.x)


def _prox(target: Target, state: ChainState, step: Tensor) -> tuple[Tensor, Any]:
    return state if target.prox is None else target.prox(state.x, step, state.memory)


def _each(value: float | Tensor, x: Tensor) -> Tensor:
    return torch.as_tensor(value, dtype=x.dtype, device=x.device).flatten().expand(len(x))


class Moments(NamedTuple):
    mean: Tensor
    std: Tensor


@torch.no_grad()
def sample_moments(
    kernel: Kernel, target: Target, start: Tensor, *, steps: int, warm_up: int = 0, seed: int = 0
) -> Moments:
    """Each element's mean and standard deviation along a chain, in constant memory (Welford 1962).

    Args:
        kernel: Moves the chain.
        target: Its density.
        start: Its first point, as (batch, ...).
        steps: The moves that count.
        warm_up: The moves before those.
        seed: Of the chain's noise.

    Returns:
        `mean` and `std`, each shaped like `start`.
    """
    generator, state = torch.Generator(start.device).manual_seed(seed), ChainState(start)
    for _ in range(warm_up):
        state = kernel(target, state, generator)
    mean, scatter = torch.zeros_like(start), torch.zeros_like(start)
    for count in range(1, require_count("steps", steps) + 1):
        state = kernel(target, state, generator)
        surprise = state.x - mean
        mean.add_(surprise, alpha=1 / count)
        scatter.addcmul_(surprise, state.x - mean)
    if not scatter.isfinite().all():
        raise ReconError("The Markov chain diverged. Lower its step, or tame it.")
    return Moments(mean, (scatter / max(steps - 1, 1)).sqrt())
