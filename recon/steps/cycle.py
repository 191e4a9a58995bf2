"""Several layers as one map, whose fixed point is as good as the layers are."""

from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor

from recon.networks.filters import BINOMIAL, BOX, filtered
from recon.solvers import batch
from recon.steps.base import Step

LEAST_COVERAGE = 0.3  # of the best-seen pixel's
LEAST_MEAN = 0.01  # of ‖A‖²
DIM = 0.05  # of the white level


@dataclass(frozen=True)
class Cycle(Step):
    """F(x) = Lₙ ∘ … ∘ L₁(Bx), where B is the binomial filter of five pixels along each axis.

    The state is the image alone: the layers start afresh in each cycle. They begin at a high noise level, and B removes
    what the last ones added, so F forgets most of x. Without either, iterates drift where the operator sees nothing.
    Deep in a hole even that is not enough, so there each cycle starts from the first guess.
    """

    layers: tuple[Step, ...] = ()
    first_layers: int = 0  # so many run once, to give the first image

    def first_image(self) -> Tensor:
        return self._through(self.layers[: self.first_layers], self._guess)

    def __call__(self, state: Tensor) -> Tensor:
        anchored = torch.where(self._is_near_data, state, self._guess)
        return self._through(self.layers, filtered(anchored, BINOMIAL))

    def watched(self, state: Tensor) -> tuple[Tensor, ...]:
        """Not the scene outside the frame, which is hardly measured, settles slowly, and is not part of the result."""
        return (self.objective.fidelity.operator.frame(state),)

    def reference_norm(self, state: Tensor) -> Tensor:
        """No less than that of a dim image: a black one would be measured against the network's own rounding."""
        return super().reference_norm(state).clamp_min(DIM * self.watched(state)[0][0].numel() ** 0.5)

    @cached_property
    def _guess(self) -> Tensor:
        return self.layers[0].first_guess()

    @cached_property
    def _is_near_data(self) -> Tensor:
        fidelity = self.objective.fidelity
        is_near = filtered((fidelity.coverage > LEAST_COVERAGE).to(fidelity.coverage.dtype), BOX) > 0
        if fidelity.operator.nonnegative:
            return is_near
        # B passes little but the local mean, so an operator that loses the mean holds none of what it passes.
        flat = torch.ones_like(fidelity.first_guess)
        kept = batch.dot(flat, fidelity.operator.at(fidelity.first_guess).normal(flat)) / (
            fidelity.squared_norm * flat[0].numel()
        )
        return is_near & batch.spread(kept > LEAST_MEAN, flat)

    def energy(self, state: Tensor) -> None:
        return None

    def _through(self, layers: tuple[Step, ...], x: Tensor) -> Tensor:
        state = self.layers[0].init(x)
        for layer in layers:
            state = layer(state)
        return self.layers[0].image(state)
