"""Maximum marginal likelihood by stochastic approximation (Vidal, De Bortoli, Pereyra and Durmus 2020)."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import torch
from torch import Tensor

from recon.bayes.kernels import ChainState, Kernel, Target
from recon.bayes.rules import Rule
from recon.errors import ReconError
from recon.notes import Note, report
from recon.solvers.loop import HEARTBEAT

if TYPE_CHECKING:
    from matplotlib.figure import Figure

WARM_UP_STRIDE = 10  # the log-density is recorded this sparsely during warm-up
CALM_STEPS = 10  # in a row: a noisy average can stand still for one step by chance


class Chain(NamedTuple):
    """A Markov chain: `at(theta)` gives its kernel and its target."""

    at: Callable[[Tensor], tuple[Kernel, Target]]
    start: Tensor


@dataclass(frozen=True)
class Estimate:
    """θ, with the run that gave it.

    Args:
        theta: Its mean after burn-in, as (batch, component).
        trace: Its path, as (step, batch, component).
        log_density: Of the first sample in each chain, by step. Warm-up steps are negative.
        states: Where the chains ended.
    """

    theta: Tensor
    trace: Tensor
    log_density: dict[int, list[float]]
    states: list[ChainState]

    def figure(self) -> "Figure":
        """For the first sample: θ, the log-density of each chain, and that one's autocorrelation."""
        from matplotlib.figure import Figure

        figure = Figure(figsize=(12, 3.2), layout="constrained")
        path, density, memory = figure.subplots(1, 3)
        trace = self.trace[:, 0].cpu().numpy()
        path.plot(trace)
        path.hlines(self.theta[0].cpu().numpy(), 0, len(trace), "k", linestyles="dotted")
        path.set(title="θ, and its average", xlabel="step", yscale="log" if trace.min() > 0 else "linear")
        steps = np.array(list(self.log_density))
        for values in np.array(list(self.log_density.values())).T:
            density.plot(steps, values)
            centred = values[steps >= len(trace) // 4] - values[steps >= len(trace) // 4].mean()
            memory.plot(np.correlate(centred, centred, "full")[len(centred) - 1 :][:200] / (centred @ centred or 1))
        density.set(title="log-density", xlabel="step (warm-up is below 0)")
        memory.set(title="its autocorrelation", xlabel="lag")
        return figure


@dataclass(frozen=True)
class SAPG:
    """Maximum marginal likelihood: it alternates a move of each chain with a move of θ.

    Source: Vidal, De Bortoli, Pereyra and Durmus 2020.

    Args:
        warm_up: The chains' moves at the starting θ.
        burn_in: The estimate is the mean of θ after this many steps.
        max_steps: The most steps of θ.
        tolerance: The run stops once a step changes the estimate by less than this share; None takes `max_steps`.
        rate: Step n moves θ at rate · n^(−decay).
        decay: The power by which that rate falls.
        seed: Of the chains' noise.
    """

    warm_up: int = 300
    burn_in: int = 20
    max_steps: int = 3000
    tolerance: float | None = 1e-3
    rate: float = 10.0
    decay: float = 0.8
    seed: int = 0

    def __post_init__(self) -> None:
        if not 0 <= self.burn_in < self.max_steps:
            raise ReconError(f"burn_in ({self.burn_in}) must be below max_steps ({self.max_steps}).")

    @torch.no_grad()
    def run(
        self,
        chains: Sequence[Chain],
        rule: Rule,
        theta: Tensor,
        bounds: tuple[float | Tensor, float | Tensor] = (-math.inf, math.inf),
    ) -> Estimate:
        """Estimate θ. It warns if θ does not settle, or rests on a bound.

        Args:
            chains: The posterior's and, for `TwoChains`, the prior's.
            rule: How θ moves.
            theta: Its start, as (batch, component).
            bounds: Its least and largest values.
        """
        generator = torch.Generator(theta.device).manual_seed(self.seed)
        lower, upper = (torch.as_tensor(bound, dtype=theta.dtype, device=theta.device) for bound in bounds)
        states, average, calm = [ChainState(chain.start) for chain in chains], theta, 0
        trace, log_density = [], {}
        for step in range(-self.warm_up, self.max_steps):
            moves = [chain.at(theta) for chain in chains]
            states = [kernel(target, state, generator) for (kernel, target), state in zip(moves, states, strict=True)]
            HEARTBEAT.get()()
            if step >= 0 or step % WARM_UP_STRIDE == 0:
                log_density[step] = _log_densities([target for _, target in moves], states)
            if step < 0:
                continue
            proposal = rule(theta, states, self.rate * (step + 1) ** -self.decay)
            theta = proposal.to(theta.dtype).clamp(lower, upper)
            trace.append(theta)
            previous, average = average, torch.lerp(average, theta, 1 / max(step + 1 - self.burn_in, 1))
            if not math.isfinite(float(proposal.sum() + states[0].x.sum())):
                raise ReconError("A Markov chain diverged while θ was estimated. Lower its step, or give the weight.")
            if self.tolerance is not None and step > self.burn_in:
                calm = calm + 1 if ((average - previous).abs() <= self.tolerance * average.abs()).all() else 0
                if calm >= CALM_STEPS:
                    break
        if self.tolerance is not None and calm < CALM_STEPS:
            report(Note("weight.unsettled", {"steps": self.max_steps}))
        recent = torch.stack(trace[len(trace) // 2 :])
        if (((recent <= lower) | (recent >= upper)).double().mean(0) > 0.25).any():
            report(Note("weight.on_bound"))
        return Estimate(average, torch.stack(trace), log_density, states)


def _log_densities(targets: list[Target], states: list[ChainState]) -> list[float]:
    return [float(t.log_density(state.x)[0]) for t, state in zip(targets, states, strict=True) if t.log_density]
