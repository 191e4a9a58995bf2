"""P-SASL-PAM: alternating proximal steps on an image, and on its maps of shape and scale."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor

from recon.physics import Fidelity
from recon.physics.base import Physics
from recon.priors import TotalVariation
from recon.priors.ggd import GeneralisedGaussian
from recon.solvers import ConjugateGradient, Function, LinearSystem, Map, batch

TV = TotalVariation()
IMAGE_STEP, MAP_STEP = 0.99, 1.0  # the paper's proximal steps
PRIMAL_STEP = 0.1  # of the inner primal-dual iterations, over the TV weight


class JointState(NamedTuple):
    x: Tensor
    shape: Tensor
    log_scale: Tensor
    # The inner iterations go on from where they were, even if their last result was refused.
    shape_search: tuple[Tensor, Tensor]
    scale_search: tuple[Tensor, Tensor]


@dataclass(frozen=True)
class JointRecovery(Map):
    """One round on Θ = D(x) + Σ prior(x, p, β) + λ TV(p) + ζ TV(β).

    The inner solves are short and warm. Each block keeps its new value only if that lowers Θ, so Θ never rises.
    """

    fidelity: Fidelity
    prior: GeneralisedGaussian
    shape_weight: float
    scale_weight: float
    image_steps: int = 5
    map_steps: int = 15

    def init(self, x: Tensor, log_scale: Tensor) -> JointState:
        shape, dual = torch.ones_like(x).clamp(*self.prior.shape_range), TV.start_prox(x).dual
        return JointState(x, shape, log_scale, (shape, dual), (log_scale, dual))

    def __call__(self, state: JointState) -> JointState:
        prior, beta = self.prior, state.log_scale
        x = self._image_step(state)
        magnitude = prior.magnitude(x)
        p, shape_search = self._map_step(
            state.shape,
            state.shape_search,
            self.shape_weight,
            lambda p: prior.shape_terms(magnitude, p, beta),
            lambda v, step, start: prior.shape_prox(v, step, magnitude, beta, start, 1),
        )
        new_beta, scale_search = self._map_step(
            beta,
            state.scale_search,
            self.scale_weight,
            lambda beta: prior.scale_terms(magnitude, p, beta),
            lambda v, step, _: prior.scale_prox(v, step, magnitude, p),
        )
        return JointState(x, p, new_beta, shape_search, scale_search)

    def variables(self, state: JointState) -> tuple[Tensor, ...]:
        # The searches, not the maps: a refused step does not mean that they have settled.
        return state.x, state.shape_search[0], state.scale_search[0]

    def energy(self, state: JointState) -> Tensor:
        x, p, beta = state[:3]
        terms = self.prior.scale_terms(self.prior.magnitude(x), p, beta) + torch.lgamma(1 + 1 / p)
        return (
            self.fidelity.value(x)
            + batch.total(terms)
            + self.shape_weight * TV.value(p)
            + self.scale_weight * TV.value(beta)
        )

    def _image_step(self, state: JointState) -> Tensor:
        """Conjugate gradients on a quadratic majorant, preconditioned by the operator's resolvent."""
        fidelity, (x, p, beta) = self.fidelity, state[:3]
        stiffness = self.prior.stiffness(x, p, beta)
        hessian = Function(
            lambda v, f, w: batch.scaled(1 / f.variance, f.operator.normal(v)) + w * v, (fidelity, stiffness)
        )
        physics, preconditioner = fidelity.operator.physics, None
        if isinstance(physics, Physics):
            gamma = batch.spread(1 / (fidelity.variance * stiffness.flatten(1).mean(1)), x)
            preconditioner = Function(lambda v, physics, gamma: physics.resolvent(v, gamma), (physics, gamma))
        system = LinearSystem(hessian, -fidelity.grad(x) - stiffness * x, preconditioner)
        move = ConjugateGradient(self.image_steps, 1e-6).solve(system, None).state

        def cost(x: Tensor) -> Tensor:
            return fidelity.value(x) + batch.total(self.prior.coupling(self.prior.magnitude(x), p, beta))

        # Where p > 2 the quadratic is no majorant, and a shorter step may be needed.
        best, least = x, cost(x)
        for length in (IMAGE_STEP, 0.3):
            trial = x + length * move
            value = cost(trial)
            best, least = batch.choose(~(value >= least), (trial, value), (best, least))
        return best

    def _map_step(
        self,
        old: Tensor,
        search: tuple[Tensor, Tensor],
        weight: float,
        terms: Callable[[Tensor], Tensor],
        prox: Callable[[Tensor, float, Tensor], Tensor],
    ) -> tuple[Tensor, tuple[Tensor, Tensor]]:
        """Chambolle–Pock on Σ terms(u) + ‖u − old‖² / 2γ + weight · TV(u). The dual is kept times the step."""
        u, dual = search
        step, radius = PRIMAL_STEP / weight, old.new_full((len(old),), PRIMAL_STEP)
        pull = step / (step + MAP_STEP)
        for _ in range(self.map_steps):
            target = torch.lerp(TV.descend(u, None, dual)[0], old, pull)
            u, previous = prox(target, pull * MAP_STEP, u), u
            dual = TV.ascend(dual, 2 * u - previous, None, 1 / TV.squared_norm(u), radius)
        before, after = (batch.total(terms(v)) + weight * TV.value(v) for v in (old, u))
        return batch.choose(after <= before, u, old), (u, dual)
