"""Mirror descent with backtracking."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn import functional

from recon.errors import ReconError, require_number
from recon.notes import Note, report
from recon.physics.operators.spectrum import laplacian
from recon.priors import EnergyPrior
from recon.solvers import batch
from recon.solvers.maps import Descent
from recon.solvers.rounding import energy_rise
from recon.steps.bregman import BregmanStep

SMOOTHING = 0.6  # of the preconditioner; fitted on validation images
START_REACH = 6  # pixels
POWER_STEPS, NUDGE = 6, 1e-3


class MirrorState(NamedTuple):
    x: Tensor
    energy: Tensor
    gradient: Tensor
    shrinkage: Tensor
    accepted: Tensor


@dataclass(frozen=True)
class MirrorDescent(BregmanStep, Descent):
    """T(x) = ∇h*(∇h(x) − τ∇Ψ(x)); for Burg's entropy, x / (1 + τ x ∇Ψ(x)).

    τ shrinks until Ψ(x) − Ψ(Tx) ≥ (decrease / τ) D_h(Tx, x) (Daniele, Villa, Vaiter and Calatroni 2025).
    Where x must be positive, faster solvers work in u = √x, in which Poisson noise has the same curvature
    at every brightness.

    Args:
        objective: What is minimised.
        step_size: The largest τ, as (batch,). By default it moves a typical pixel as a Euclidean step would.
        potential: h: "burg", "shannon" or "euclidean".
        shrink: The factor on τ after a rejected trial.
        grow: The factor on τ after an accepted one, up to `step_size`.
        decrease: The share of the Bregman distance by which Ψ must fall, between 0 and 1.
        bound: The thesis's a, in x ≤ a, for a white level of 1. By default there is none, so nothing bright is clipped.
    """

    decrease: float = 0.8
    bound: float | None = None

    prior_needs = ("value", "grad")

    def check(self) -> None:
        super().check()
        if self.objective.fidelity.positive and not self.geometry.positive:
            raise ReconError("Photon counts need x > 0, which Euclidean steps do not keep. Use the potential burg.")
        if self.bound is not None:
            require_number("method.step.bound", self.bound)

    def check_result(self, state: MirrorState) -> None:
        if self.bound is not None and (state.x >= self.bound).any():
            report(Note("at_bound", {"bound": self.bound}))

    def _bounded(self, x: Tensor) -> Tensor:
        """Each potential acts on pixels one by one, so clipping is its Bregman projection."""
        return x if self.bound is None else x.clamp_max(self.bound)

    def _moved(self, x: Tensor, direction: Tensor) -> Tensor:
        moved = self.geometry.move(x, direction)
        if self.bound is None:
            return moved
        # Burg's step has no minimum where it is pulled upwards too hard, unless the bound stops it.
        return self._bounded(torch.where(moved.isnan() & (direction < 0), self.bound, moved))

    def first_image(self) -> Tensor:
        """For a learned energy, smoothed down to the noise that it knows: it would take lone photons for stars."""
        fidelity, prior = self.objective.fidelity, self.objective.prior
        if not isinstance(prior, EnergyPrior):
            return fidelity.first_guess
        variance = fidelity.variance * fidelity.bandwidth / fidelity.squared_norm**2
        averaged, axes = variance / prior.sigma**2, fidelity.first_guess.ndim - 2
        return _smoothed(fidelity.first_guess, averaged ** (1 / axes) / (4 * torch.pi) ** 0.5)

    def init(self, x: Tensor) -> MirrorState:
        x, ones = self._bounded(self.inside(x)), x.new_ones(len(x))
        return MirrorState(x, *self.objective.value_and_grad(x), ones, ones > 0)

    def __call__(self, state: MirrorState) -> MirrorState:
        inside, x = self.feasible(self._moved(state.x, self.direction(state, state.gradient)), state.x)
        trial = self.with_variables(state, (x,))
        required = self.decrease / (self.step_size * state.shrinkage) * self.geometry.divergence(x, state.x)
        fall = -energy_rise(state.energy, trial.energy, x - state.x, state.gradient, trial.gradient)
        return self.judged(state, trial, inside & (fall >= required), state.energy)

    def variables(self, state: MirrorState) -> tuple[Tensor, ...]:
        return (state.x,)

    def with_variables(self, state: MirrorState, variables: Sequence[Tensor]) -> MirrorState:
        energy, gradient = self.objective.value_and_grad(variables[0])
        return state._replace(x=variables[0], energy=energy, gradient=gradient)

    def advance(self, state: MirrorState, variables: Sequence[Tensor]) -> tuple[Tensor, ...]:
        (x,) = variables
        moved = self._moved(x, self.direction(state, self.objective.grad(x)))
        return (torch.where(moved.isfinite(), moved, x),)

    def repeatable(self, state: MirrorState) -> MirrorState:
        """Shortens τ by the largest eigenvalue of the step's linear part, from finite differences."""
        x, length = state.x, NUDGE * state.x[0].numel() ** 0.5
        unit = x if self.geometry.positive else torch.ones_like(x)

        def response(direction: Tensor) -> Tensor:
            change = self.objective.grad(x + unit * (length * direction).clamp(-0.5, 0.5)) - state.gradient
            return batch.scaled(self.step_size / length, self.geometry.metric(x) / unit * change)

        largest = batch.norm(batch.power_iteration(response, state.gradient.sign(), POWER_STEPS))
        return state._replace(shrinkage=1 / largest.to(x.dtype).clamp_min(1))

    def image_from(self, state: MirrorState, variables: Sequence[Tensor]) -> Tensor:
        return variables[0]  # without evaluating the energy again

    def energy(self, state: MirrorState) -> Tensor:
        return state.energy

    def flatten(self, state: MirrorState) -> Tensor:
        return (state.x.sqrt() if self.geometry.positive else state.x).flatten(1)

    def unflatten(self, state: MirrorState, flat: Tensor) -> MirrorState:
        return self.with_variables(state, self.variables_at(state, flat))

    def variables_at(self, state: MirrorState, flat: Tensor) -> tuple[Tensor, ...]:
        u = flat.reshape(state.x.shape)
        floor = batch.spread(1e-12 * self.objective.fidelity.noise_level.detach(), u)  # keeps x inside the domain
        return (self._bounded(u**2 + floor if self.geometry.positive else u),)

    def slope(self, state: MirrorState, flat: Tensor) -> Tensor:
        if self.bound is not None:
            raise ReconError(
                "The solver lbfgs and the backward mode hessian cannot keep a bound. "
                "Set method.step.bound=null, or choose others."
            )
        gradient = state.gradient.flatten(1)
        return 2 * flat * gradient if self.geometry.positive else gradient

    def flat_step_size(self, state: MirrorState) -> Tensor:
        step = 1 / self.objective.fidelity.curvature
        return step / (4 * self.inside(state.x).flatten(1).mean(1)) if self.geometry.positive else step

    def precondition(self, v: Tensor) -> Tensor:
        """(I − αΔ)⁻¹v, since a prior is stiffest against fine detail."""
        shape = self.objective.fidelity.first_guess.shape
        if len(shape) < 4:
            return v
        return torch.fft.irfftn(torch.fft.rfftn(v.reshape(shape), shape[2:]) * self._smoothing, shape[2:]).flatten(1)

    @cached_property
    def _smoothing(self) -> Tensor:
        x, share = self.objective.fidelity.first_guess, self._stiffness.clamp_max(1)
        roughness = laplacian(x.shape[2:], x)[..., : x.shape[-1] // 2 + 1] * 2 / (x.ndim - 2)
        return 1 / (1 + SMOOTHING * batch.spread(share.to(x.dtype), x) * roughness)

    @cached_property
    def _stiffness(self) -> Tensor:
        """The prior's curvature over the data's."""
        fidelity = self.objective.fidelity
        return self.objective.weight * self.objective.prior.curvature(fidelity.first_guess) / fidelity.curvature

    def displacement(self, state: MirrorState) -> Tensor:
        # Against a stiff energy, backtracking would shorten the step by as much.
        shortening = self._stiffness.clamp_min(1) if isinstance(self.objective.prior, EnergyPrior) else 1
        return batch.scaled(self.step_size / shortening, self.geometry.metric(state.x) * state.gradient)


def _smoothed(x: Tensor, width: Tensor) -> Tensor:
    """By a Gaussian of each sample's own width."""
    offsets = torch.arange(-START_REACH, START_REACH + 1, device=x.device)
    weights = (-0.5 * (offsets / width.to(x.dtype).clamp(1e-3, START_REACH / 2)[:, None]) ** 2).softmax(1)
    smooth = functional.pad(x, (START_REACH,) * 2 * (x.ndim - 2), mode="replicate")
    for axis in range(2, x.ndim):
        shifts = smooth.unfold(axis, len(offsets), 1).unbind(-1)
        smooth = reduce(torch.add, map(batch.scaled, weights.unbind(1), shifts))
    return smooth
