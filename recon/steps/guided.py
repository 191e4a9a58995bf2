"""Half-quadratic splitting for any operator and noise, with a network that is shown what the data step did."""

from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor

from recon.errors import ReconError, require_count
from recon.networks.filters import BOX, filtered
from recon.networks.guided import Guide, GuidedUNet, Memory
from recon.networks.planes import require_images
from recon.networks.volumes import PlanewiseGuided
from recon.physics.fidelity.data_terms import MID_GREY, PoissonFidelity
from recon.physics.operators.base import Physics
from recon.physics.operators.operator import Operator
from recon.priors import DenoiserPrior
from recon.solvers import Function, LinearSystem, batch
from recon.solvers.cg import ConjugateGradient, PixelwiseConjugateGradient
from recon.steps.base import Step

# In units of the network's σ. It is trained with this inexact solve, and the next layer takes up what is left.
DATA_SOLVER = PixelwiseConjugateGradient(max_steps=25, tolerance=0.3, lookahead=13)
DARKEST = 0.3  # photons: darker pixels are trusted no more than this
SPREADS = (0.1, 5.0)
STEPS_IF_EXACT = 3  # where the preconditioner is the operator's own resolvent, and only the weights differ
# Of γ‖A‖². A preconditioner knows nothing of borders and holes, and a sharper one rings from them for many steps.
SHARPEST_PRECONDITIONER = 50.0
START_STEPS, START_SMOOTHING = 12, 0.05


class GuidedState(NamedTuple):
    x: Tensor
    memory: Memory


@dataclass(frozen=True)
class GuidedHQS(Step):
    """u ← argmin τ‖Au − y‖²_W + ‖(u − x) / s‖²,  x ← N(u, s √(τ · weight)), for a `GuidedUNet` N.

    W is one over each measured value's variance, were x the truth. s is the noise at each pixel's brightness over
    that at mid-grey, which is 1 but for photons. The two nearly cancel, so a few conjugate-gradient steps suffice.

    Args:
        objective: Its prior holds the network.
        step_size: τ, as (batch,). By default the noise's variance, in the image's units.
        data_steps: A fixed number of conjugate-gradient steps, which makes the step a smooth function of x, as a fixed
            point needs. By default they stop once they are accurate enough.
    """

    data_steps: int | None = None

    def check(self) -> None:
        prior = self.objective.prior
        if not (isinstance(prior, DenoiserPrior) and isinstance(prior.denoiser, GuidedUNet | PlanewiseGuided)):
            raise ReconError("The step GuidedHQS needs method.network=guided_unet. Use that, or the step hqs.")
        require_images(self.objective.fidelity.first_guess, (4, 5))
        require_count("method.step.data_steps", 1 if self.data_steps is None else self.data_steps)

    def default_step_size(self) -> Tensor:
        return self.objective.fidelity.image_noise**2

    def first_guess(self) -> Tensor:
        """argmin ‖Ax − y‖² / ‖A‖² + 0.05 ‖∇x‖². Aᵀy can hold aliasing that is stronger than any layer's noise level.

        Our blurs, masks and projections have guesses of their own that are as good, and that keep a star's peak.
        """
        fidelity, operator = self.objective.fidelity, self.objective.fidelity.operator
        if operator.is_linear and isinstance(operator.physics, Physics) and operator.nonnegative:
            return fidelity.first_guess
        with torch.autocast(fidelity.y.device.type, enabled=False):
            local = fidelity.at(fidelity.first_guess)
            operator, gamma = local.operator, (1 / (START_SMOOTHING * fidelity.squared_norm)).to(fidelity.y.dtype)
            system = LinearSystem(
                Function(_smoothing_normal, (operator, gamma)),
                batch.scaled(gamma, operator.adjoint(local.signal)),
                operator.preconditioner(gamma / 2),  # ∇ᵀ∇ is about 2 where the prior takes over
            )
            return _fixed_steps(START_STEPS).solve(system, fidelity.first_guess).state

    def init(self, x: Tensor) -> GuidedState:
        return GuidedState(x, Memory())

    def variables(self, state: GuidedState) -> tuple[Tensor, ...]:
        return (state.x,)

    def __call__(self, state: GuidedState) -> GuidedState:
        fidelity, prior = self.objective.fidelity, self.objective.prior
        assert isinstance(prior, DenoiserPrior) and isinstance(prior.denoiser, GuidedUNet | PlanewiseGuided)
        level = (self.step_size * self.objective.weight).sqrt()
        with torch.autocast(state.x.device.type, enabled=False):
            boldness = prior.denoiser.boldness(state.memory) if isinstance(prior.denoiser, PlanewiseGuided) else 1.0
            move, spread = self._data_step(state.x, level.detach(), boldness)
        sigma = batch.scaled(level, spread)
        guide = Guide(move, fidelity.coverage, fidelity.signature)
        x, memory = prior.denoiser.guided(state.x + move, sigma, guide, state.memory)
        # It never met a volume's haze in training, and would ring far below zero around sparse objects.
        return GuidedState(x.clamp_min(0) if x.ndim == 5 and fidelity.positive else x, memory)

    def _data_step(self, x: Tensor, level: Tensor, boldness: float | Tensor = 1.0) -> tuple[Tensor, Tensor]:
        """u − x, and s."""
        fidelity, local = self.objective.fidelity, self.objective.fidelity.at(x)
        operator = local.operator
        gamma = (boldness * self.step_size / (fidelity.image_noise**2 * fidelity.squared_norm)).to(x.dtype)
        residual = local.signal - operator.forward(x)
        spread, trust = batch.spread(x.new_ones(len(x)), x), x.new_ones(())
        if isinstance(local, PoissonFidelity):
            # A local mean, since weights that followed a pixel's own noise would bias it.
            light, floor = filtered(x, BOX).clamp_min(0), local.background + DARKEST * local.gain
            spread = _relative_variance(light.mean(1, keepdim=True), floor).sqrt().clamp(*SPREADS)
            trust = 1 / _relative_variance(operator.forward(light).clamp_min(0), floor).clamp_min(SPREADS[0] ** 2)
        elif operator.has_exact_resolvent:
            return operator.resolvent(batch.scaled(gamma, operator.adjoint(residual)), gamma), spread
        seen = fidelity.coverage.flatten(1).mean(1) if not operator.has_exact_resolvent else 1
        solver: ConjugateGradient = DATA_SOLVER
        likeness = gamma * seen
        if self.data_steps is not None and operator.has_exact_resolvent:
            solver = _fixed_steps(min(self.data_steps, STEPS_IF_EXACT))
        elif self.data_steps is not None:
            solver = _fixed_steps(self.data_steps)
            likeness = likeness / (1 + likeness * fidelity.squared_norm.to(x.dtype) / SHARPEST_PRECONDITIONER)
        system = LinearSystem(
            Function(_shifted_normal, (operator, gamma, spread, trust)),
            batch.scaled(gamma / level, spread * operator.adjoint(trust * residual)),
            operator.preconditioner(likeness),
        )
        return batch.scaled(level, spread * solver.solve(system, None).state), spread


def _fixed_steps(count: int) -> ConjugateGradient:
    """It stops sooner only at the rounding error, past which its gradient would overflow."""
    return ConjugateGradient(count, tolerance=1e-6, lookahead=count)


def _shifted_normal(v: Tensor, operator: Operator, gamma: Tensor, spread: Tensor, trust: Tensor) -> Tensor:
    return v + batch.scaled(gamma, spread * operator.adjoint(trust * operator.forward(spread * v)))


def _relative_variance(light: Tensor, floor: Tensor) -> Tensor:
    return (light + batch.spread(floor, light)) / batch.spread(MID_GREY + floor, light)


def _smoothing_normal(x: Tensor, operator: Operator, gamma: Tensor) -> Tensor:
    """(γAᵀA + ∇ᵀ∇) x, with no differences across the border."""
    total = batch.scaled(gamma, operator.normal(x))
    for axis in range(2, x.ndim):
        edge = torch.zeros_like(x.narrow(axis, 0, 1))
        total = total - x.diff(dim=axis).diff(dim=axis, prepend=edge, append=edge)
    return total
