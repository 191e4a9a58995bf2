"""The one loop. It owns stopping, status and history, and drops each sample as that one stops."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import torch
from torch import Tensor

from recon.errors import require_count, require_number
from recon.solvers import batch
from recon.solvers.maps import State
from recon.solvers.precision import without_tf32
from recon.solvers.solution import History, Solution, Status

MAX_REJECTIONS = 100  # in a row; by then a halved step is below any rounding error
EXPLOSION = 1e6  # growth of the change, over its first value, that ends a sample at once
GROWTH = 10.0  # the same growth that counts as divergence once the steps have run out
VANISHING = 1e-3  # an iterate that shrinks to zero is measured against this share of its first size
UNSEEN_VALUES = 2**25  # in all the iterates that are kept until the host looks

HEARTBEAT: ContextVar[Callable[[], object]] = ContextVar("heartbeat", default=lambda: None)
"""Called after every trial, so that a progress bar can show life during a long solve."""


class Progress(NamedTuple):
    """What one trial tells the loop, for each sample. The residual is `change / size`."""

    change: Tensor
    size: Tensor
    accepted: Tensor | None = None
    stalled: Tensor | None = None
    details: dict[str, Tensor] | None = None  # more figures for the history


@dataclass(frozen=True)
class Solver(ABC):
    """An iteration, run on each sample until its relative residual is within `tolerance`.

    With `tolerance=None` it takes exactly `max_steps` steps. Rejected trials are not steps.

    Args:
        max_steps: The most that a sample takes.
        tolerance: Of the relative residual.
        lookahead: On a GPU, so many trials are made before the host looks at any. That spares cheap steps the
            waiting, and changes no result.
    """

    max_steps: int = 100
    tolerance: float | None = 1e-4
    lookahead: int = field(default=1, kw_only=True)

    def __post_init__(self) -> None:
        require_count("max_steps", self.max_steps)
        require_count("lookahead", self.lookahead)
        if self.tolerance is not None:
            require_number("tolerance", self.tolerance, zero=True)

    @abstractmethod
    def init(self, problem: Any, start: State) -> Any:
        """The solver's own state: a named tuple whose field `state` is the answer so far.

        Args:
            problem: What is solved.
            start: The first iterate.
        """

    @abstractmethod
    def step(self, problem: Any, carry: Any) -> tuple[Any, Progress]:
        """One trial for every sample, without synchronising the device.

        Args:
            problem: What is solved, for the samples that still run.
            carry: What `init` or the last trial gave.

        Returns:
            The next carry, and how far each sample moved.
        """

    @without_tf32()
    def solve(
        self,
        problem: Any,
        start: State,
        *,
        record_energy: bool = False,
        callback: Callable[[int, State], object] | None = None,
    ) -> Solution:
        """Run each sample until it stops. It does not warn: read the result's `converged`.

        Args:
            problem: A `Map`, or for conjugate gradients a `LinearSystem`.
            start: The first state. Its tensors lead with the batch axis.
            record_energy: Whether the history holds the problem's energy too.
            callback: Called after each step with its number, from 1, and the whole batch's state. A sample that has
                stopped keeps its last.

        Returns:
            The final state, with each sample's status.
        """
        carry = self.init(problem, start)
        best = answer = carry.state
        first = batch.leading_tensor(answer)
        everyone = running = [_Sample(position) for position in range(len(first))]

        def indices(values: list[int]) -> Tensor:
            return torch.tensor(values, device=first.device)

        shown = 0
        while True:
            states, tables = [], []
            for _ in range(1 if callback else self._trials_unseen(running, first)):
                carry, progress = self.step(problem, carry)
                with torch.no_grad():
                    energy = problem.energy(carry.state) if record_energy else None
                    figures = (progress.details or {}) | ({} if energy is None else {"energy": energy})
                    states.append(carry.state)
                    tables.append(_table(progress, list(figures.values())))
            final = carry.state
            for state, rows in zip(states, torch.stack(tables).tolist(), strict=True):  # the one synchronisation
                ends = [sample.take(self, row, list(figures)) for sample, row in zip(running, rows, strict=True)]
                best, final = _pick([sample.improved for sample in running], state, best), _pick(ends, state, final)
            HEARTBEAT.get()()
            if callback and (number := max(len(sample.history.residual) for sample in everyone)) > shown:
                places, shown = indices([sample.position for sample in running]), number
                callback(number, final if running is everyone else batch.put(answer, places, final))
            stopped = [i for i, sample in enumerate(running) if sample.status]
            if not stopped:
                continue
            final = _pick([sample.status is Status.DIVERGED for sample in running], best, final)
            if len(stopped) == len(everyone):
                return _solution(final, everyone)
            positions = indices([running[i].position for i in stopped])
            answer = batch.put(answer, positions, batch.take(final, indices(stopped)))
            keep = [i for i, sample in enumerate(running) if not sample.status]
            if not keep:
                return _solution(answer, everyone)
            problem, carry, best = batch.take((problem, carry, best), indices(keep))
            running = [running[i] for i in keep]

    def _trials_unseen(self, running: list["_Sample"], like: Tensor) -> int:
        if is_host(like):
            return 1
        left = self.max_steps - max(len(sample.history.residual) for sample in running)
        return max(min(left, left if self.tolerance is None else self.lookahead, UNSEEN_VALUES // like.numel()), 1)


def is_host(tensor: Tensor) -> bool:
    """Whether its values can be read without waiting for a device."""
    return tensor.is_cpu


@dataclass
class _Sample:
    """The stopping rule, for one sample, on the host."""

    position: int
    status: Status | None = None
    history: History = field(default_factory=History)
    evaluations: int = 0
    rejections: int = 0
    improved: bool = False
    least_change: float = math.inf
    first_change: float = 0.0
    first_size: float = 0.0
    residual: float = math.inf

    def take(self, solver: Solver, row: list[float], names: list[str]) -> bool:
        """Whether this trial's row of the table ends the sample. Trials after its end are ignored."""
        self.improved = False
        if self.status:
            return False
        change, size, accepted, stalled, *values = row
        self._update(solver, change, size, bool(accepted), bool(stalled), dict(zip(names, values, strict=True)))
        return self.status is not None

    def _update(
        self, solver: Solver, change: float, size: float, accepted: bool, stalled: bool, figures: dict[str, float]
    ) -> None:
        self.evaluations += 1
        if not accepted:
            self.rejections += 1
            if stalled or self.rejections >= MAX_REJECTIONS:
                self.status = Status.STALLED
            return
        if not math.isfinite(change + size):
            self.status, self.residual = Status.DIVERGED, math.inf
            return
        self.rejections = 0
        self.first_change, self.first_size = self.first_change or change, self.first_size or size
        self.improved, self.least_change = change <= self.least_change, min(change, self.least_change)
        self.residual = change and change / (max(size, VANISHING * self.first_size) or change)
        self.history.residual.append(self.residual)
        for name, value in figures.items():
            (self.history.energy if name == "energy" else self.history.details.setdefault(name, [])).append(value)
        spent = len(self.history.residual) >= solver.max_steps
        if solver.tolerance is None:
            self.status = Status.FINISHED if spent else None
        elif self.residual <= solver.tolerance:
            self.status = Status.CONVERGED
        elif change > (GROWTH if spent else EXPLOSION) * self.first_change:
            self.status = Status.DIVERGED
        elif spent:
            self.status = Status.MAX_STEPS


def _table(progress: Progress, figures: list[Tensor]) -> Tensor:
    """A row for each sample."""
    change, size, accepted, stalled, _ = progress
    accepted = torch.ones_like(change) if accepted is None else accepted
    stalled = torch.zeros_like(change) if stalled is None else stalled
    columns = [change, size, accepted, stalled, *figures]
    return torch.stack([column.double() for column in columns], dim=1)


def _pick(flags: list[bool], chosen: State, otherwise: State) -> State:
    if chosen is otherwise or all(flags) or not any(flags):
        return chosen if flags[0] else otherwise
    return batch.choose(torch.tensor(flags, device=batch.leading_tensor(chosen).device), chosen, otherwise)


def _solution(state: State, samples: list[_Sample]) -> Solution:
    return Solution(
        state=state,
        status=[sample.status for sample in samples if sample.status],
        steps=[len(sample.history.residual) for sample in samples],
        evaluations=[sample.evaluations for sample in samples],
        residual=[sample.residual for sample in samples],
        history=[sample.history for sample in samples],
    )
