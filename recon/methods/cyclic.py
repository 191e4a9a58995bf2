"""An equilibrium whose map is a whole cycle of layers."""

import copy
from dataclasses import replace
from typing import Self

import torch
from deepinv.physics import LinearPhysics
from torch import Tensor, nn

from recon.errors import ReconError, require_count, require_number
from recon.methods.iterative import Equilibrium
from recon.methods.layers import as_layer
from recon.methods.settings import Setting
from recon.methods.stepped import StepFactory
from recon.networks import UNet
from recon.physics import Fidelity
from recon.priors import Prior
from recon.solvers import Backward, JacobianFree, Picard, Solver, Status
from recon.steps import Objective, Step
from recon.steps.cycle import Cycle


class CyclicEquilibrium(Equilibrium):
    """The fixed point of x ← Lₙ ∘ … ∘ L₁(Bx): a binomial filter, and then layers whose noise level falls.

    It has no energy, and nothing proves that it contracts. A solver's step is one cycle.

    Args:
        step: A `Step` class, or a partial of one. Each layer is one call of it.
        prior: A hand-made prior R. Give either this or `network`.
        network: A denoiser, which the layers share.
        depth: The number of layers in a cycle.
        first_layers: So many of them run once on the step's first guess, to give the start.
        first_sigma: The denoiser's noise level in the first layer. It falls geometrically to that of the last.
        least_noise: A measurement with less noise than this, relative to the white level, is taken to have this much.
        weight: Multiplies R beside the negative log-likelihood. A `PowerLaw` follows the noise, and can be learned.
        step_scale: A factor on the last layer's step size.
        solver: By default plain iteration, to 2e-3 within 30 cycles.
        training_solver: Takes its place in training mode: a looser solve usually trains faster.
        backward: How the fixed point is differentiated; by default `JacobianFree`.
    """

    def __init__(
        self,
        step: StepFactory,
        prior: Prior | None = None,
        network: nn.Module | None = None,
        *,
        depth: int = 6,
        first_layers: int = 4,
        first_sigma: float = 0.17,
        least_noise: float = 5e-4,
        weight: Setting = 1.0,
        step_scale: Setting = 1.0,
        solver: Solver | None = None,
        training_solver: Solver | None = None,
        backward: Backward | None = None,
    ) -> None:
        super().__init__(
            step,
            prior,
            network,
            weight=weight,
            step_scale=step_scale,
            solver=solver or Picard(max_steps=30, tolerance=2e-3),
            training_solver=training_solver,
            backward=backward or JacobianFree(),
        )
        self.depth = require_count("method.depth", depth)
        if not isinstance(first_layers, int) or not 0 <= first_layers <= depth:
            raise ReconError(f"method.first_layers must be a whole number from 0 to {depth}, not {first_layers!r}.")
        self.first_layers = first_layers
        self.first_sigma = require_number("method.first_sigma", first_sigma)
        self.least_noise = require_number("method.least_noise", least_noise)
        self.log_factors = nn.Parameter(torch.zeros(depth, 2))

    @property
    def tolerates_bfloat16(self) -> bool:
        return isinstance(self.network, UNet)

    def in_cycles(self, count: int, tolerance: float | None = None) -> Self:
        """This model, sharing its weights, as a fixed number of cycles from the step's first guess.

        Args:
            count: How many.
            tolerance: It stops sooner at this relative change.
        """
        other = copy.copy(self)
        other.solver, other.first_layers = Picard(count, tolerance), 0
        return other

    @torch.no_grad()
    def fewest_cycles(self, y: Tensor, physics: LinearPhysics) -> tuple[int, float] | None:
        """How many of `in_cycles` it takes until one more changes next to nothing, and that change as a residual.

        Next to nothing is the solver's tolerance, or a tenth of what the first cycle changed: 1% in the squared error.
        None if the solver's step limit comes first.

        Args:
            y: A measurement, which stands for others like it.
            physics: Its operator, with the noise model.
        """
        cycle = self.in_cycles(1)
        result = cycle.solve(y, physics, record_energy=False)
        enough = [max(self.solver.tolerance or 0, first / 10) for first in result.residual]
        for count in range(1, self.solver.max_steps):
            if Status.DIVERGED in result.status:
                break
            result = cycle.solve(y, physics, record_energy=False, init=result.scene)
            if all(change <= most for change, most in zip(result.residual, enough, strict=True)):
                return count, max(result.residual)
        return None

    def bind(self, objective: Objective) -> Step:
        step = super().bind(objective)
        layers = tuple(as_layer(step, k, self.depth, self.first_sigma, self.log_factors) for k in range(self.depth))
        return Cycle(objective, step.step_size, layers, self.first_layers)

    def _step_for(self, fidelity: Fidelity) -> Step:
        return super()._step_for(replace(fidelity, least_noise=self.least_noise))
