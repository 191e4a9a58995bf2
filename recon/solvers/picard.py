"""Plain fixed-point iteration."""

from dataclasses import dataclass
from typing import NamedTuple

import torch

from recon.solvers import batch
from recon.solvers.loop import Progress, Solver
from recon.solvers.maps import Map, State


class _Carry(NamedTuple):
    state: State


@dataclass(frozen=True)
class Picard(Solver):
    """x ← f(x), with the residual ‖f(x) − x‖ / ‖f(x)‖. Autograd can follow it.

    Args:
        max_steps: The most steps that a sample takes.
        tolerance: Of the relative residual; None takes exactly `max_steps`.
        lookahead: On a GPU, the trials that are made before the host looks.
    """

    def init(self, problem: Map, start: State) -> _Carry:
        return _Carry(start)

    def step(self, problem: Map, carry: _Carry) -> tuple[_Carry, Progress]:
        mapped = problem(carry.state)
        return _Carry(mapped), movement(problem, carry.state, mapped)


@torch.no_grad()
def movement(problem: Map, state: State, mapped: State) -> Progress:
    """How far the map moved the unknowns."""
    old, new = problem.watched(state), problem.watched(mapped)
    change = batch.norm(*(after - before for before, after in zip(old, new, strict=True)))
    return Progress(change, problem.reference_norm(mapped), problem.accepted(mapped))
