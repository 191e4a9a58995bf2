"""Terms of an equilibrium's loss that make its solve quick and stable."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import torch
from torch import Tensor

from recon.errors import ReconError, require_count, require_number
from recon.methods import Equilibrium, Method, Result
from recon.methods.base import KeptStates
from recon.physics.simulation import MeasuredBatch
from recon.solvers.backward import linearised


@dataclass(frozen=True)
class Regularisers:
    jacobian_penalty: float = 0.0
    intermediate_loss: float = 0.0
    intermediate_steps: Sequence[int] = ()

    def __post_init__(self) -> None:
        require_number("module.jacobian_penalty", self.jacobian_penalty, zero=True)
        require_number("module.intermediate_loss", self.intermediate_loss, zero=True)
        if not isinstance(self.intermediate_steps, list | tuple):
            raise ReconError("module.intermediate_steps takes a list of step numbers, such as [1,4].")
        for number in self.intermediate_steps:
            require_count("module.intermediate_steps", number)

    def __bool__(self) -> bool:
        return bool(self.jacobian_penalty or self.intermediate_loss)

    def check(self, model: Method, loss_runs_model: bool) -> None:
        key = "module.jacobian_penalty" if self.jacobian_penalty else "module.intermediate_loss"
        if self and not isinstance(model, Equilibrium):
            raise ReconError(f"{key} is for an equilibrium, and {type(model).__name__} is none. Leave it out.")
        if self and loss_runs_model:
            raise ReconError(f"{key} needs a loss on one result, and this one solves for itself. Leave one out.")

    def options(self) -> dict[str, Any]:
        """For the solve."""
        return {"callback": KeptStates(self.intermediate_steps)} if self.intermediate_loss else {}

    def terms(
        self,
        model: Equilibrium,
        measurement: MeasuredBatch,
        result: Result,
        options: dict[str, Any],
        losses_of: Callable[[Result], Tensor],
    ) -> dict[str, tuple[float, Tensor]]:
        """Each one's weight, and its value for each sample, by name."""
        step, terms = model.map(measurement.y, measurement.physics).step, {}
        if self.jacobian_penalty:
            jacobian = linearised(step, result.state)
            probe = torch.randn_like(jacobian.value)
            (product,) = torch.autograd.grad(jacobian.value, jacobian.point, probe, create_graph=True)
            terms["jacobian_penalty"] = self.jacobian_penalty, product.square().mean(1)
        frame, losses = step.objective.fidelity.operator.frame, []
        for state in options.get("callback", {}).values():
            scene = step.image_from(state, step.advance(state, step.variables(state)))
            losses.append(losses_of(replace(result, image=frame(scene), scene=scene)))
        return terms | ({"intermediate_loss": (self.intermediate_loss, torch.stack(losses).mean(0))} if losses else {})
