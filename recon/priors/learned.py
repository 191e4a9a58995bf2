"""Networks as priors."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass

import torch
from torch import Tensor

from recon.networks import Energy
from recon.priors.base import Prior
from recon.solvers import batch


@dataclass(frozen=True)
class DenoiserPrior(Prior):
    """Any denoiser, standing in for R = −log p.

    Its prox with step t is D(x, √t): the most probable image under noise of variance t. Its gradient is Tweedie's (x −
    D(x, σ)) / σ².

    Args:
        denoiser: Called as `denoiser(x, sigma)`.
        sigma: The σ of the gradient, as (batch,), for a white level of 1.
        orientation: From 0 to 7. It turns and mirrors the image around the call, so that successive calls do not repeat
            their errors.
    """

    denoiser: Callable[[Tensor, Tensor], Tensor]
    sigma: Tensor
    orientation: int = 0

    def grad(self, x: Tensor) -> Tensor:
        return batch.scaled(self.sigma**-2, x - self._denoise(x, self.sigma))

    def prox(self, x: Tensor, step: Tensor) -> Tensor:
        return self._denoise(x, step.sqrt())

    def curvature(self, x: Tensor) -> Tensor:
        return self.sigma**-2

    def _denoise(self, x: Tensor, sigma: Tensor) -> Tensor:
        flips = [axis for axis, bit in ((-1, 1), (-2, 2)) if self.orientation & bit]
        turned = x.flip(flips) if flips else x
        denoised = self.denoiser(turned.mT if self.orientation & 4 else turned, sigma.to(x.dtype)).to(x.dtype)
        denoised = denoised.mT if self.orientation & 4 else denoised
        return denoised.flip(flips) if flips else denoised


@dataclass(frozen=True)
class EnergyPrior(DenoiserPrior):
    """R(x) = E(x, σ) / σ² for a network energy E.

    Args:
        denoiser: E.
        sigma: As (batch,), for a white level of 1.
        orientation: As for `DenoiserPrior`; only the prox is turned.
        rough: Whether it follows autocast. By default it does not, since backtracking needs exact energies.
    """

    denoiser: Energy
    rough: bool = False

    def value(self, x: Tensor) -> Tensor:
        with self._precision(x):
            return self.denoiser.energy(x, self.sigma.to(x.dtype)) / self.sigma**2

    def grad(self, x: Tensor) -> Tensor:
        return self.value_and_grad(x)[1]

    def value_and_grad(self, x: Tensor) -> tuple[Tensor, Tensor]:
        with self._precision(x):
            energy, gradient = self.denoiser.energy_and_gradient(x, self.sigma.to(x.dtype))
        return energy / self.sigma**2, batch.scaled(self.sigma**-2, gradient)

    def _precision(self, x: Tensor) -> AbstractContextManager[object]:
        return nullcontext() if self.rough else torch.autocast(x.device.type, enabled=False)
