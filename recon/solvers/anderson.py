"""Safeguarded Anderson acceleration (Walker and Ni 2011)."""

from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor

from recon.errors import require_count, require_number
from recon.solvers import batch
from recon.solvers.loop import Progress, Solver
from recon.solvers.maps import Descent, Map, State
from recon.solvers.picard import movement


class _Carry(NamedTuple):
    state: State  # the last accepted f(x)
    trial: State  # where f is evaluated next
    values: Tensor  # (batch, memory, n): past f(x), in a ring
    residuals: Tensor  # (batch, memory, n): past f(x) − x
    gram: Tensor  # (batch, memory, memory), float64
    filled: Tensor  # (batch, memory)
    bound: Tensor  # the change that an extrapolated trial must stay under; infinite for a plain one
    slot: int


@dataclass(frozen=True)
class Anderson(Solver):
    """x ← Σ αᵢ((1 − mixing) xᵢ + mixing f(xᵢ)), where α minimises ‖Σ αᵢ(f(xᵢ) − xᵢ)‖ with Σα = 1.

    Each sample has its own α. An extrapolation gives way to the plain step if it raises the energy.

    Source: Walker and Ni 2011.

    Args:
        max_steps: The most steps that a sample takes.
        tolerance: Of the relative residual; None takes exactly `max_steps`.
        memory: How many past iterates are combined.
        mixing: The share of f(xᵢ) in each; 1 is undamped.
        safeguard: Where there is no energy, the largest factor by which an extrapolation may raise the residual.
        lookahead: On a GPU, the trials that are made before the host looks.
    """

    memory: int = 6
    mixing: float = 1.0
    safeguard: float = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        require_count("memory", self.memory)
        require_number("mixing", self.mixing)
        require_number("safeguard", self.safeguard)

    def init(self, problem: Map, start: State) -> _Carry:
        flat = problem.flatten(start)
        count, width = flat.shape
        return _Carry(
            state=start,
            trial=start,
            values=flat.new_zeros(count, self.memory, width),
            residuals=flat.new_zeros(count, self.memory, width),
            gram=flat.new_zeros(count, self.memory, self.memory, dtype=torch.float64),
            filled=flat.new_zeros(count, self.memory, dtype=torch.bool),
            bound=flat.new_full((count,), torch.inf),
            slot=0,
        )

    @torch.no_grad()
    def step(self, problem: Map, carry: _Carry) -> tuple[_Carry, Progress]:
        mapped = problem(carry.trial)
        change, size, searched, *_ = movement(problem, carry.trial, mapped)
        safe = carry.bound.isinf() | (change <= carry.bound)
        accepted = safe if searched is None else safe & searched
        value = problem.flatten(mapped)
        filled = self._remember(carry, value, value - problem.flatten(carry.trial), accepted)
        state = batch.choose(safe, mapped, carry.state)
        mixture = torch.where(accepted[:, None], self._mixture(carry, filled), problem.flatten(state))
        trial = problem.unflatten(state, mixture)
        if isinstance(problem, Descent):
            trial = batch.choose(problem.energy(trial) <= problem.energy(state), trial, state)
            bound = carry.bound
        else:
            bound = torch.where(filled.sum(1) > 1, self.safeguard * change, torch.inf)
        slot = (carry.slot + 1) % self.memory
        carry = carry._replace(state=state, trial=trial, filled=filled, bound=bound, slot=slot)
        return carry, Progress(change, size, accepted)

    def _remember(self, carry: _Carry, value: Tensor, residual: Tensor, accepted: Tensor) -> Tensor:
        """Write the newest pair into the ring. A rejection empties that sample's memory."""
        # Zero weights do not cancel a stored NaN.
        carry.values[:, carry.slot] = value.nan_to_num(0.0, 0.0, 0.0)
        carry.residuals[:, carry.slot] = residual.nan_to_num(0.0, 0.0, 0.0)
        with torch.autocast(value.device.type, enabled=False):
            row = torch.bmm(carry.residuals[:, carry.slot, None], carry.residuals.mT)[:, 0]
        carry.gram[:, carry.slot] = carry.gram[:, :, carry.slot] = row.double()
        filled = carry.filled.clone()
        filled[:, carry.slot] = True
        return filled & accepted[:, None]

    def _mixture(self, carry: _Carry, filled: Tensor) -> Tensor:
        # A unit diagonal makes the ridge relative to each residual, whatever the data's scale.
        lengths = carry.gram.diagonal(dim1=1, dim2=2).sqrt()
        inverse = batch.ratio(filled.double(), lengths)
        system = (carry.gram * inverse[:, :, None] * inverse[:, None, :]).nan_to_num(0.0, 0.0, 0.0)
        system.diagonal(dim1=1, dim2=2).fill_(1 + 100 * torch.finfo(carry.values.dtype).eps)
        weights = inverse * torch.linalg.solve_ex(system, inverse).result
        weights = (weights / weights.sum(1, keepdim=True)).to(carry.values.dtype)[:, None]
        with torch.autocast(weights.device.type, enabled=False):
            mixture = torch.bmm(weights, carry.values)
            if self.mixing != 1:
                mixture -= (1 - self.mixing) * torch.bmm(weights, carry.residuals)
        return torch.where(weights.isfinite().all(2), mixture[:, 0], carry.values[:, carry.slot])
