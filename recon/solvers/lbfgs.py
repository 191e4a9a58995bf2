"""Limited-memory BFGS (Nocedal and Wright 2006, algorithm 7.4), with a line search for each sample."""

from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor

from recon.errors import ReconError, require_count
from recon.solvers import batch
from recon.solvers.loop import Progress, Solver
from recon.solvers.maps import Descent, Map, State
from recon.solvers.rounding import energy_rise

ARMIJO = 1e-4
SHORTEST_STEP = 1e-12


class _Pair(NamedTuple):
    move: Tensor
    slope_change: Tensor
    inverse_curvature: Tensor  # 0 for the samples that have no use for this pair


class _Carry(NamedTuple):
    state: State
    flat: Tensor
    slope: Tensor
    pairs: tuple[_Pair, ...]
    scale: Tensor  # the first guess of the inverse Hessian
    length: Tensor  # of the next trial, as a share of the full quasi-Newton step


@dataclass(frozen=True)
class LBFGS(Solver):
    """Minimises the energy of a descent map, whose stationary points are the map's fixed points.

    The residual is the map's own: how far one of its steps would move the answer.

    Source: Nocedal and Wright 2006, algorithm 7.4.

    Args:
        max_steps: The most steps that a sample takes.
        tolerance: Of the relative residual; None takes exactly `max_steps`.
        memory: How many past moves shape the inverse Hessian.
        lookahead: On a GPU, the trials that are made before the host looks.
    """

    memory: int = 10

    def __post_init__(self) -> None:
        super().__post_init__()
        require_count("memory", self.memory)

    def init(self, problem: Map, start: State) -> _Carry:
        if not isinstance(problem, Descent):
            raise ReconError(
                f"L-BFGS needs a step with a smooth energy, and {type(problem).__name__} is not one. "
                "Use the solver anderson or picard, or the step mirror_descent."
            )
        flat = problem.flatten(start)
        scale = problem.flat_step_size(start).to(flat.dtype)
        return _Carry(start, flat, problem.slope(start, flat), (), scale, torch.ones_like(scale))

    @torch.no_grad()
    def step(self, problem: Descent, carry: _Carry) -> tuple[_Carry, Progress]:
        move = batch.scaled(-carry.length, _apply_inverse_hessian(problem, carry))
        flat = carry.flat + move
        trial = problem.unflatten(carry.state, flat)
        slope = problem.slope(trial, flat)

        energy = problem.energy(carry.state)
        rise = energy_rise(energy, problem.energy(trial), move, carry.slope, slope)
        predicted = batch.dot(carry.slope, move)
        accepted = rise <= ARMIJO * predicted
        parabola = (-predicted / (2 * (rise - predicted))).nan_to_num(0.0).clamp(0.1, 0.5)
        length = torch.where(accepted, 1.0, carry.length * parabola.to(flat.dtype))

        slope_change = (slope - carry.slope).nan_to_num(0.0, 0.0, 0.0)
        curvature, squared = batch.dot(move, slope_change), batch.dot(slope_change, problem.precondition(slope_change))
        usable = accepted & (curvature > 1e-6 * batch.norm(move) * batch.norm(slope_change))
        pair = _Pair(move, slope_change, torch.where(usable, 1 / curvature, 0))
        # Where the energy curves downwards, a longer step is in order.
        scale = torch.where(usable, curvature / squared, torch.where(accepted, 2, 1) * carry.scale)

        state, flat, slope = batch.choose(accepted, (trial, flat, slope), carry[:3])
        carry = _Carry(state, flat, slope, (*carry.pairs, pair)[-self.memory :], scale, length)
        change = torch.where(energy.isfinite(), batch.norm(problem.displacement(state)), torch.nan)
        size = batch.norm(*problem.variables(state))
        # A sample that starts at its answer, or at NaN, has no descent to accept.
        settled = ~(change > (self.tolerance or 0) * size)
        # Rejected again and again, for a fall too small for the energy to show.
        futile = (length < 0.05) & (-predicted <= torch.finfo(flat.dtype).eps * energy.abs())
        return carry, Progress(change, size, accepted | settled, futile | (length < SHORTEST_STEP))


def _apply_inverse_hessian(problem: Descent, carry: _Carry) -> Tensor:
    """The two-loop recursion."""
    direction = carry.slope.clone()
    weights = []
    for pair in reversed(carry.pairs):
        weights.append(pair.inverse_curvature * batch.dot(pair.move, direction))
        direction.addcmul_(weights[-1][:, None], pair.slope_change, value=-1)
    direction = problem.precondition(direction) * carry.scale[:, None]
    for pair, weight in zip(carry.pairs, reversed(weights), strict=True):
        correction = weight - pair.inverse_curvature * batch.dot(pair.slope_change, direction)
        direction.addcmul_(correction[:, None], pair.move)
    return direction
