"""The Lightning module that pre-trains a denoiser."""

from contextlib import nullcontext
from typing import Any

import torch
from torch import Tensor

from recon.data.items import Batch
from recon.errors import ReconError, require_number
from recon.methods import Denoise, Result
from recon.networks import Energy, lipschitz_constant
from recon.physics.simulation import MeasuredBatch
from recon.training.modules import ReconstructionModule

GOLDEN_RATIO = 1.618033988749895  # its multiples spread evenly over [0, 1), with no random state to resume


class DenoiserModule(ReconstructionModule):
    """Pre-trains the network of a `Denoise` method.

    Args:
        jacobian_penalty: Weighs max(‖J‖², 1 − margin) for the Jacobian J of 2D − I, between the noisy and the denoised
            image. That pushes D to be firmly non-expansive (Pesquet et al. 2021).
        margin: How far below 1 that penalty still pushes.
        power_iterations: For ‖J‖.
        compiled: Runs the training steps through `torch.compile`, which needs a C++ compiler.
        common: The arguments of `ReconstructionModule`.
    """

    def __init__(
        self,
        *,
        jacobian_penalty: float = 0.0,
        margin: float = 0.05,
        power_iterations: int = 5,
        compiled: bool = False,
        **common: Any,
    ) -> None:
        super().__init__(**common)
        if not isinstance(self.model, Denoise):
            raise ReconError(
                "Denoiser pre-training needs method=denoiser. Choose the experiment of the method you want."
            )
        self.jacobian_penalty = require_number("module.jacobian_penalty", jacobian_penalty, zero=True)
        self.margin, self.power_iterations = margin, power_iterations
        if compiled and (jacobian_penalty or isinstance(self.model.network, Energy)):
            raise ReconError(
                "torch.compile cannot take second derivatives, which this run needs. Leave module.compiled out."
            )
        self.compiled = compiled

    def check(self, batch: Batch) -> None:
        if self.jacobian_penalty and self.criterion.runs_model:
            raise ReconError("module.jacobian_penalty needs a loss that has a truth. Leave one of them out.")
        super().check(batch)

    def on_train_start(self) -> None:
        if self.compiled:
            self.model.network.compile(dynamic=False)

    def validation_step(self, batch: Batch, batch_idx: int) -> None:
        # Each new size would cost another compilation.
        with torch.compiler.set_stance("force_eager") if self.compiled else nullcontext():
            super().validation_step(batch, batch_idx)

    def sample_losses(self, measurement: MeasuredBatch, result: Result) -> Tensor:
        losses = super().sample_losses(measurement, result)
        if not self.jacobian_penalty:
            return losses
        between = torch.lerp(measurement.y, result.image.detach(), self.global_step * GOLDEN_RATIO % 1)
        sigma = measurement.physics.noise_model.sigma
        norms = lipschitz_constant(
            self.model.network,
            between,
            sigma,
            of="reflection",
            iterations=self.power_iterations,
            differentiable=True,
        )
        self._log("train", {"jacobian_norm": norms.detach().mean()})
        return losses + self.jacobian_penalty * norms.square().clamp_min(1 - self.margin)
