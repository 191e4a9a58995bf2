"""P-SASL-PAM: alternating proximal steps on an image, and on its maps of shape and scale."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import torch
from torch import Tensor

from recon.physics import Fidelity
from recon.priors import TotalVariation
from recon.priors.differences import gradient, gradient_adjoint
from recon.priors.ggd import GeneralisedGaussian
from recon.solvers import ConjugateGradient, Function, LinearSystem, Map, Picard, batch

TV = TotalVariation()
IMAGE_STEP, MAP_STEP = 0.99, 1.0  # the paper's proximal steps
METRIC_RIDGE = 0.1  # the paper's μ, for a kernel of norm 1
DUAL_STEP = 1.9  # η‖A⁻¹‖, which must be below 2
MAJORANTS, DUAL_SOLVER = 2, Picard(300, 1e-3)


class _DualPair(NamedTuple):
    x: Tensor
    dual: Tensor  # over η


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

    With `detail` s, for each sample, the prior is on s ∇ᵀ∇x in place of x. With no `image_steps`, x is held.
    """

    fidelity: Fidelity
    prior: GeneralisedGaussian
    shape_weight: float
    scale_weight: float
    image_steps: int = 5
    map_steps: int = 15
    proximal: bool = False  # whether the x-step is the paper's
    detail: Tensor | None = None
    primal_step: float = 0.1  # of the inner iterations, over the TV weight

    def init(self, x: Tensor, log_scale: Tensor) -> JointState:
        shape, dual = torch.ones_like(x).clamp(*self.prior.shape_range), TV.start_prox(x).dual
        return JointState(x, shape, log_scale, (shape, dual), (log_scale, dual))

    def __call__(self, state: JointState) -> JointState:
        prior, beta = self.prior, state.log_scale
        trials = self._proximal_trials if self.proximal else self._majorant_trials
        x = self._lowest(state, trials(state)) if self.image_steps else state.x
        magnitude = prior.magnitude(_analysed(x, self.detail))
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

    def watched(self, state: JointState) -> tuple[Tensor, ...]:
        """A picture's brightness would hide the moves of its shapes."""
        is_white = self.image_steps and self.detail is None
        return super().watched(state) if is_white else (state.shape_search[0],)

    def energy(self, state: JointState) -> Tensor:
        x, p, beta = state[:3]
        terms = self.prior.scale_terms(self.prior.magnitude(_analysed(x, self.detail)), p, beta) + torch.lgamma(
            1 + 1 / p
        )
        return (
            (self.fidelity.value(x) if self.image_steps else 0)
            + batch.total(terms)
            + self.shape_weight * TV.value(p)
            + self.scale_weight * TV.value(beta)
        )

    def _majorant_trials(self, state: JointState) -> list[Tensor]:
        """Conjugate gradients on a quadratic majorant, preconditioned by the operator's resolvent."""
        fidelity, (x, p, beta) = self.fidelity, state[:3]
        stiffness = self.prior.stiffness(_analysed(x, self.detail), p, beta)
        typical, top = stiffness.flatten(1).mean(1), TV.squared_norm(x) / 2  # ∇ᵀ∇, where the prior takes over
        typical = typical if self.detail is None else typical * (top * self.detail) ** 2
        bend = Function(_bend, (stiffness, self.detail))
        move = newton_step(fidelity, bend, typical, x, ConjugateGradient(self.image_steps, 1e-6))
        # Where p > 2 the quadratic is no majorant, and a shorter step may be needed.
        return [x + length * move for length in (IMAGE_STEP, 0.3)]

    def _proximal_trials(self, state: JointState) -> list[Tensor]:
        """Equation 4.8: a proximal gradient step in the metric A = (KᵀK + μ)/σ², by algorithms 4.2 and 4.3."""
        fidelity, (x, p, beta) = self.fidelity, state[:3]
        reach = fidelity.variance / (METRIC_RIDGE * fidelity.squared_norm)  # ‖A⁻¹‖
        no_data, rate = replace(fidelity, y=torch.zeros_like(fidelity.y)), DUAL_STEP / reach

        def inverse_metric(v: Tensor, no_data: Fidelity, reach: Tensor) -> Tensor:
            return batch.scaled(reach, no_data.prox(v, reach))

        def ascend(pair: _DualPair, target: Tensor, power: Tensor, factor: Tensor, *metric: Any) -> _DualPair:
            rate = DUAL_STEP / metric[1]
            point = pair.dual + pair.x
            dual = point - self.prior.power_prox(point, batch.scaled(IMAGE_STEP / rate, factor), power)
            return _DualPair(target - inverse_metric(batch.scaled(rate, dual), *metric), dual)

        target = x - IMAGE_STEP * inverse_metric(fidelity.grad(x), no_data, reach)
        # The dual starts where it would end if x were the answer.
        dual = batch.scaled(IMAGE_STEP / rate, self.prior.stiffness(x, p, beta) * x)
        pair = _DualPair(target - inverse_metric(batch.scaled(rate, dual), no_data, reach), dual)
        for _ in range(MAJORANTS):
            power, factor = self.prior.convex_majorant(x, p, beta)
            pair = DUAL_SOLVER.solve(Function(ascend, (target, power, factor, no_data, reach)), pair).state
            x = pair.x
        return [x, torch.lerp(state.x, x, 0.3)]

    def _lowest(self, state: JointState, trials: list[Tensor]) -> Tensor:
        def cost(x: Tensor) -> Tensor:
            coupling = self.prior.coupling(
                self.prior.magnitude(_analysed(x, self.detail)), state.shape, state.log_scale
            )
            return self.fidelity.value(x) + batch.total(coupling)

        best, least = state.x, cost(state.x)
        for trial in trials:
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
        step, radius = self.primal_step / weight, old.new_full((len(old),), self.primal_step)
        pull = step / (step + MAP_STEP)
        for _ in range(self.map_steps):
            target = torch.lerp(TV.descend(u, None, dual)[0], old, pull)
            u, previous = prox(target, pull * MAP_STEP, u), u
            dual = TV.ascend(dual, 2 * u - previous, None, 1 / TV.squared_norm(u), radius)
        before, after = (batch.total(terms(v)) + weight * TV.value(v) for v in (old, u))
        return batch.choose(after <= before, u, old), (u, dual)


def newton_step(fidelity: Fidelity, bend: Function, typical: Tensor, x: Tensor, solver: ConjugateGradient) -> Tensor:
    """The move from x that minimises D + ½⟨x, bend(x)⟩. `typical` is that quadratic's curvature where D has little."""
    hessian = Function(lambda v, f, b: batch.scaled(1 / f.variance, f.operator.normal(v)) + b(v), (fidelity, bend))
    preconditioner = fidelity.operator.preconditioner((1 / (fidelity.variance * typical)).to(x.dtype))
    return solver.solve(LinearSystem(hessian, -fidelity.grad(x) - bend(x), preconditioner), None).state


def roughness(x: Tensor, factor: Tensor) -> Tensor:
    """factor · ∇ᵀ∇x, which is minus the five-point Laplacian."""
    return batch.scaled(factor, gradient_adjoint(gradient(x)))


def _analysed(x: Tensor, detail: Tensor | None) -> Tensor:
    return x if detail is None else roughness(x, detail)


def _bend(v: Tensor, stiffness: Tensor, detail: Tensor | None) -> Tensor:
    return _analysed(stiffness * _analysed(v, detail), detail)
