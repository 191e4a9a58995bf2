"""What a solve returns."""

from dataclasses import dataclass, field, fields
from enum import StrEnum

from recon.solvers.maps import State


class Status(StrEnum):
    """Why a sample stopped."""

    CONVERGED = "converged"
    FINISHED = "finished"  # it ran a fixed number of steps, with no tolerance to meet
    MAX_STEPS = "max_steps"
    STALLED = "stalled"
    DIVERGED = "diverged"

    @property
    def ok(self) -> bool:
        return self in (Status.CONVERGED, Status.FINISHED)


_TROUBLE = {
    Status.MAX_STEPS: "reached the step limit. Raise max_steps, or loosen the tolerance",
    Status.STALLED: "could make no more progress. Loosen the tolerance, or work in float64",
    Status.DIVERGED: "diverged. Lower the step size, or check the data and the network for NaN",
}


@dataclass
class History:
    """One sample's figures after each of its steps.

    Args:
        residual: The relative residual.
        energy: Empty if it was not recorded.
        details: Whatever else the method reports, by name.
    """

    residual: list[float] = field(default_factory=list)
    energy: list[float] = field(default_factory=list)
    details: dict[str, list[float]] = field(default_factory=dict)


@dataclass(kw_only=True)
class Report:
    """How a solve went. Each list has one entry a sample.

    Args:
        status: Why each sample stopped.
        steps: The steps that each took.
        evaluations: Its steps and its rejected trials.
        residual: Its last relative residual.
        history: Its figures after each step.
    """

    status: list[Status] = field(default_factory=list)
    steps: list[int] = field(default_factory=list)
    evaluations: list[int] = field(default_factory=list)
    residual: list[float] = field(default_factory=list)
    history: list[History] = field(default_factory=list)

    def as_report(self) -> "Report":
        """Its lists alone, without what a subclass adds."""
        return Report(**{item.name: getattr(self, item.name) for item in fields(Report)})

    @property
    def converged(self) -> bool:
        return all(status.ok for status in self.status)

    @property
    def message(self) -> str:
        """What went wrong and what to do about it; empty if nothing did."""
        sentences = []
        for status, trouble in _TROUBLE.items():
            residuals = [r for r, s in zip(self.residual, self.status, strict=True) if s is status]
            if residuals:
                share = f"{len(residuals)} of {len(self.status)} samples"
                sentences.append(f"{share} (residual {max(residuals):.1e}) {trouble}.")
        return " ".join(sentences)


@dataclass(kw_only=True)
class Solution(Report):
    """The final state, with its report. A sample that diverged holds its best iterate.

    Args:
        status: Why each sample stopped.
        steps: The steps that each took.
        evaluations: Its steps and its rejected trials.
        residual: Its last relative residual.
        history: Its figures after each step.
        state: The last state of each sample.
    """

    state: State
