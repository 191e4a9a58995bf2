"""The primal-dual algorithm of Chambolle and Pock (2011), in its two forms.

Duals are stored times the primal step τ, which puts the whole state in the image's units. For an operator that is
not linear, Aᵀ is that of its Jacobian at the iterate (Valkonen 2014).
"""

from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor

from recon.priors.analysis import Analysis
from recon.solvers import batch
from recon.steps.base import Step

MARGIN = 0.99  # τη‖K‖² must stay below 1
DATA_SHARE = 0.3  # of that budget, when the data term has a dual too
RELAXATION = 1.8  # below 2 it converges for a convex prior (Condat 2013)


class PrimalDualState(NamedTuple):
    x: Tensor
    data_dual: Tensor | None = None
    prior_dual: Tensor | None = None
    auxiliary: Tensor | None = None


@dataclass(frozen=True)
class PrimalDual(Step):
    """The prior, or denoiser, in the primal step: x ← prox_τR(x − τAᵀp),  p ← prox_ηd*(p + ηA(2x − x₋)).

    Source: Chambolle and Pock 2011.

    Args:
        objective: What is minimised.
        step_size: τ, as (batch,). By default 1/L, for the curvature L of D.
    """

    prior_needs = ("prox",)

    def init(self, x: Tensor) -> PrimalDualState:
        return PrimalDualState(x, torch.zeros_like(self.objective.fidelity.y))

    def __call__(self, state: PrimalDualState) -> PrimalDualState:
        assert state.data_dual is not None
        fidelity = self.objective.fidelity
        x = self.objective.prior_prox(state.x - fidelity.operator.at(state.x).adjoint(state.data_dual), self.step_size)
        return PrimalDualState(x, fidelity.ascend_dual(state.data_dual, 2 * x - state.x, self.step_size))


@dataclass(frozen=True)
class ChambollePock(Step):
    """The prior in the dual step: x ← prox_τD(x − τKᵀq),  q ← prox_ηR*(q + ηK(2x − x₋)).

    For TV, TGV and wavelets K is their transform, so no step has an inner loop, and steps are over-relaxed.
    For any other prior, or a denoiser, K = I and Moreau's identity gives the dual prox. Where the data term has
    no prox in closed form it gets a dual too, and the primal step keeps photon counts non-negative.

    Source: Chambolle and Pock 2011.

    Args:
        objective: What is minimised.
        step_size: τ, as (batch,). By default it balances the moves of the image and of the dual.
    """

    prior_needs = ("prox",)

    def default_step_size(self) -> Tensor:
        fidelity, prior = self.objective.fidelity, self.objective.prior
        if not isinstance(prior, Analysis):
            return super().default_step_size()
        # The image moves by about the noise, and the dual by about the weight. The law that balances
        # the two was fitted on validation images, from denoising to nearly noiseless deblurring.
        strength = self.objective.weight * (prior.squared_norm(fidelity.first_guess) / fidelity.curvature).sqrt()
        return 0.7 / (strength**1.5 + 0.007) / fidelity.curvature

    def image(self, state: PrimalDualState) -> Tensor:
        return state.x.clamp_min(0) if self.objective.fidelity.positive else state.x  # relaxation overshoots

    def init(self, x: Tensor) -> PrimalDualState:
        fidelity, prior = self.objective.fidelity, self.objective.prior
        data_dual = None if fidelity.has_exact_prox else torch.zeros_like(fidelity.y)
        if isinstance(prior, Analysis):
            return PrimalDualState(x, data_dual, torch.zeros_like(prior.analyse(x)), prior.auxiliary(x))
        return PrimalDualState(x, data_dual, torch.zeros_like(x))

    def __call__(self, state: PrimalDualState) -> PrimalDualState:
        assert state.prior_dual is not None
        fidelity, prior, step = self.objective.fidelity, self.objective.prior, self.step_size
        if isinstance(prior, Analysis):
            x, field = prior.descend(state.x, state.auxiliary, state.prior_dual)
        else:
            x, field = state.x - state.prior_dual, None
        x = (
            fidelity.prox(x, step)
            if state.data_dual is None
            else x - fidelity.operator.at(state.x).adjoint(state.data_dual)
        )
        x = x.clamp_min(0) if fidelity.positive else x
        ahead = torch.lerp(state.x, x, 2.0)

        data_dual, share = None, 1.0
        if state.data_dual is not None:
            data_dual, share = fidelity.ascend_dual(state.data_dual, ahead, step, DATA_SHARE), 1 - DATA_SHARE
        if not isinstance(prior, Analysis):
            rate = MARGIN * share
            target = ahead + state.prior_dual / rate
            return PrimalDualState(x, data_dual, rate * (target - self.objective.prior_prox(target, step / rate)))

        field_ahead = None if field is None or state.auxiliary is None else torch.lerp(state.auxiliary, field, 2.0)
        rate, radius = MARGIN * share / prior.squared_norm(x), step * self.objective.weight
        moved = PrimalDualState(x, data_dual, prior.ascend(state.prior_dual, ahead, field_ahead, rate, radius), field)
        return batch.map_tensors(lambda old, new: torch.lerp(old, new, RELAXATION), state, moved)

    def energy(self, state: PrimalDualState) -> Tensor | None:
        prior = self.objective.prior
        if not isinstance(prior, Analysis):
            return super().energy(state)
        x = self.image(state)
        penalty = prior.penalty(prior.analyse(x, state.auxiliary))
        return self.objective.fidelity.value(x) + self.objective.weight * penalty
