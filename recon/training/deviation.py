"""The Lightning module that trains a network to tell a method's error."""

from dataclasses import replace
from typing import Any

import torch
from deepinv.physics import LinearPhysics
from torch import Tensor

from recon.bayes.bands import with_bands
from recon.data.items import Batch
from recon.errors import ReconError
from recon.evaluation.intervals import REACH, SHARE
from recon.evaluation.scores import score
from recon.methods import CyclicEquilibrium, LearnedDeviation, Result
from recon.models.loading import shipped
from recon.physics import fidelity_for
from recon.physics.simulation import MeasuredBatch
from recon.training.modules import ReconstructionModule

BAND_WEIGHT = 0.1  # of each band's loss, beside that of the pixels


class DeviationModule(ReconstructionModule):
    """Quantile regression, so that 90% of the errors lie within 1.645 deviations, whatever their tails.

    It is on logarithms, so that weak noise counts as much as strong.

    Args:
        common: The arguments of `ReconstructionModule`.
    """

    def __init__(self, **common: Any) -> None:
        super().__init__(**common)
        if not isinstance(self.model, LearnedDeviation):
            raise ReconError("This module trains a LearnedDeviation. Use experiment=deq_deviation.")

    @property
    def monitor(self) -> tuple[str, str]:
        return "val/loss", "min"

    def _solve(self, y: Tensor, physics: LinearPhysics) -> Result:
        """The method's result, with the network's answer as its state."""
        method = shipped(self.model.of, y.device)
        if self.model.training and isinstance(method, CyclicEquilibrium):
            method = method.in_cycles(1)  # nearly the fixed point, in a third of the time
        with torch.no_grad():
            result = method.solve(y, physics, record_energy=False)
        self._results.append(replace(result, state=self.model.deviations(fidelity_for(y, physics), result.scene)))
        return self._results[-1]

    def sample_losses(self, measurement: MeasuredBatch, result: Result) -> Tensor:
        with torch.autocast(self.device.type, enabled=False):
            errors = with_bands(result.image - measurement.truth).abs()
            excess = ((errors + 1e-9) / (REACH * result.state)).log().clamp_min(-6)
            losses = torch.maximum(SHARE * excess, (SHARE - 1) * excess).flatten(2).mean(2)
        return losses[0] + BAND_WEIGHT * losses[1:].sum(0)

    def validation_step(self, batch: Batch, batch_idx: int) -> None:
        self.unreadable |= batch.errors
        for group in batch.groups:
            measurement = self.measure(group)
            result = self._solve(measurement.y, measurement.physics)
            result.maps["uncertainty"] = result.state[0]
            scores = score(group.names, measurement, result, 0.0, self.pictures - len(self.scores))
            for item, loss in zip(scores, self.sample_losses(measurement, result).tolist(), strict=True):
                item.figures["loss"] = loss
            self.scores += scores
        self._results.clear()
