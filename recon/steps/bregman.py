"""What the steps in a Bregman geometry share: a potential, and backtracking."""

from dataclasses import dataclass

import torch
from torch import Tensor

from recon.solvers import batch
from recon.solvers.maps import State
from recon.steps.base import Step
from recon.steps.potentials import Potential, potential_named


@dataclass(frozen=True)
class BregmanStep(Step):
    """Each call makes one trial. A rejected trial leaves x where it is and shrinks that sample's step.

    The state has the fields `shrinkage`, the share of `step_size` now in use, and `accepted`.
    """

    potential: str = "burg"
    shrink: float = 0.5
    grow: float = 1.0  # after an accepted trial, back up to `step_size`

    @property
    def geometry(self) -> Potential:
        return potential_named(self.potential)

    def default_step_size(self) -> Tensor:
        """The step that moves a typical pixel as far as a Euclidean gradient step would."""
        typical = self.inside(self.objective.fidelity.first_guess.detach()).flatten(1).mean(1)
        return super().default_step_size() / self.geometry.metric(typical)

    def inside(self, x: Tensor) -> Tensor:
        """`x`, moved into the potential's domain."""
        if not self.geometry.positive:
            return x
        least = 1e-3 * self.objective.fidelity.variance.sqrt()
        return torch.maximum(x, batch.spread(least, x))

    def accepted(self, state: State) -> Tensor:
        return state.accepted

    def direction(self, state: State, gradient: Tensor) -> Tensor:
        return batch.scaled(self.step_size * state.shrinkage, gradient)

    def judged(self, state: State, trial: State, accepted: Tensor, value: Tensor) -> State:
        """The trial where it is accepted. A NaN `value` at x is no fault of the step: it shows in x."""
        shrinkage = torch.where(accepted, (self.grow * state.shrinkage).clamp_max(1), self.shrink * state.shrinkage)
        chosen, broken = batch.choose(accepted, trial, state), value.isnan()
        x = chosen.x.masked_fill(batch.spread(broken, chosen.x), torch.nan)
        return chosen._replace(x=x, shrinkage=shrinkage, accepted=accepted | broken)

    @staticmethod
    def feasible(trial: Tensor, x: Tensor) -> tuple[Tensor, Tensor]:
        """Which trials stayed in the domain, and the trials with `x` in place of those that did not."""
        inside = trial.isfinite().flatten(1).all(1)
        return inside, batch.choose(inside, trial, x)
