"""Super-resolution's operator."""

from typing import Any, Self

import torch
from deepinv.physics import NoiseModel
from torch import Tensor
from torch.nn import functional

from recon.errors import ReconError, require_count
from recon.physics.operators.base import Identity, Physics


class Downsampling(Physics):
    """Each measured pixel is the mean of a `factor` × `factor` block, as a sensor's is, after an optional blur.

    The blocks tile the image, so both grids cover the same area and nothing shifts.

    Args:
        factor: The side of a block, in pixels.
        blur: A `Blur` or `VaryingBlur`, on the fine grid.
        noise_model: The noise that a call adds, and that methods assume. By default there is none.
    """

    def __init__(self, factor: int, blur: Physics | None = None, noise_model: NoiseModel | None = None) -> None:
        super().__init__(noise_model)
        self.factor = require_count("physics.factor", factor)
        self.inner = Identity() if blur is None else blur
        self.nonnegative, self.has_exact_resolvent = self.inner.nonnegative, self.inner.has_exact_resolvent

    def update_parameters(self, **parameters: Any) -> None:
        """Those of the blur."""
        self.inner.update_parameters(**parameters)

    def A(self, x: Tensor, **parameters: Any) -> Tensor:
        self.update_parameters(**parameters)
        sharp = self.inner.A(x)
        if sharp.shape[-1] % self.factor or sharp.shape[-2] % self.factor:
            raise ReconError(
                f"The size {tuple(sharp.shape[-2:])} is not a multiple of the factor {self.factor}. Crop it."
            )
        return functional.avg_pool2d(sharp, self.factor)

    def A_adjoint(self, y: Tensor, **parameters: Any) -> Tensor:
        self.update_parameters(**parameters)
        return self.inner.A_adjoint(functional.interpolate(y / self.factor**2, scale_factor=self.factor))

    def squared_norm(self, x: Tensor) -> Tensor | None:
        inner = self.inner.squared_norm(x)
        return None if inner is None else inner / self.factor**2

    def resolvent(self, v: Tensor, gamma: Tensor) -> Tensor:
        """By Woodbury's identity, since AAᵀ is a convolution on the coarse grid."""
        if not self.has_exact_resolvent:
            return v
        coarse = self.A(v)
        impulse = torch.zeros_like(coarse)
        impulse[..., 0, 0] = 1
        power = torch.fft.rfft2(self.A(self.A_adjoint(impulse))).real
        solved = torch.fft.irfft2(torch.fft.rfft2(coarse) * (gamma / (1 + gamma * power)), coarse.shape[-2:])
        return v - self.A_adjoint(solved)

    def first_guess(self, y: Tensor) -> Tensor:
        return self.inner.first_guess(functional.interpolate(y, scale_factor=self.factor, mode="bicubic"))

    def frame(self, x: Tensor) -> Tensor:
        return self.inner.frame(x)

    def take_samples(self, index: Tensor) -> Self:
        part = self._copy()
        part.inner = self.inner.take_samples(index)
        return part
