"""Missing pixels."""

from typing import Any, Self

import numpy as np
import torch
from deepinv.physics import LinearPhysics, NoiseModel
from torch import Tensor
from torch.nn import functional

from recon.errors import ReconError
from recon.physics.operators.base import Identity, Physics


class Inpainting(Physics):
    """Keeps some pixels, and gives zero for the others.

    Args:
        mask: Non-zero where a pixel is known. It broadcasts against the measurement; give it all its axes for a mask
            for each sample.
        inner: An operator whose output is masked, in place of the image itself.
        noise_model: The noise that a call adds, and that methods assume. By default there is none.
    """

    mask: Tensor

    def __init__(
        self, mask: Tensor | np.ndarray, inner: Physics | None = None, noise_model: NoiseModel | None = None
    ) -> None:
        super().__init__(noise_model)
        with torch.inference_mode(False):
            self.register_buffer("mask", (mask if isinstance(mask, Tensor) else torch.from_numpy(np.array(mask))) != 0)
        self.inner = Identity() if inner is None else inner
        self.nonnegative, self.spacing = self.inner.nonnegative, self.inner.spacing
        self.mixes_planes = self.inner.mixes_planes
        self.has_exact_resolvent = isinstance(self.inner, Identity)

    def update_parameters(self, mask: Tensor | None = None, **parameters: Any) -> None:
        """A new `mask`; the rest is for the inner operator."""
        if mask is not None:
            self.mask = mask.to(self.mask.device) != 0
        self.inner.update_parameters(**parameters)

    def masked(self, y: Tensor) -> Tensor:
        if self.mask.ndim > y.ndim or any(
            m not in (1, n) for m, n in zip(self.mask.shape[::-1], y.shape[::-1], strict=False)
        ):
            raise ReconError(
                f"The mask is {tuple(self.mask.shape)} and the image {tuple(y.shape[2:])}. Give them one size."
            )
        return torch.where(self.mask.to(y.device), y, 0)

    def A(self, x: Tensor, **parameters: Any) -> Tensor:
        self.update_parameters(**parameters)
        return self.masked(self.inner.A(x))

    def A_adjoint(self, y: Tensor, **parameters: Any) -> Tensor:
        self.update_parameters(**parameters)
        return self.inner.A_adjoint(self.masked(y))

    def squared_norm(self, x: Tensor) -> Tensor | None:
        return self.inner.squared_norm(x)

    def resolvent(self, v: Tensor, gamma: Tensor) -> Tensor:
        if self.has_exact_resolvent:
            return v - self.masked(v) * (gamma / (1 + gamma))
        return self.inner.resolvent(v, gamma)

    def first_guess(self, y: Tensor) -> Tensor:
        return self.inner.first_guess(fill_holes(self.masked(y), self.masked(torch.ones_like(y))))

    def frame(self, x: Tensor) -> Tensor:
        return self.inner.frame(x)

    def take_samples(self, index: Tensor) -> Self:
        is_per_sample = self.mask.ndim >= 4 and len(self.mask) > 1
        part = self._copy(mask=self.mask[index.to(self.mask.device)] if is_per_sample else self.mask)
        part.inner = self.inner.take_samples(index)
        return part


def with_mask(physics: LinearPhysics, known: np.ndarray) -> LinearPhysics:
    """Any operator and its noise, with only the `known` values measured."""
    if known.all():
        return physics
    mask = torch.from_numpy(known)
    if isinstance(physics, Inpainting):
        return Inpainting(mask & physics.mask.cpu(), physics.inner, physics.noise_model)
    if isinstance(physics, Physics):
        return Inpainting(mask, physics, physics.noise_model)
    return LinearPhysics(
        A=lambda x: mask.to(x.device) * physics.A(x),
        A_adjoint=lambda y: physics.A_adjoint(mask.to(y.device) * y),
        noise_model=physics.noise_model,
    )


def unmasked(physics: LinearPhysics) -> LinearPhysics:
    """What predicts the missing values too."""
    return physics.inner if isinstance(physics, Inpainting) else physics


def fill_holes(values: Tensor, known: Tensor) -> Tensor:
    """`values`, which is zero where `known` is, with each hole filled from ever coarser local means."""
    if max(values.shape[-2:]) == 1:
        return values / known.clamp_min(1e-12)
    planes = [t.flatten(1, -3) for t in (values, known)]
    coarse = fill_holes(*(functional.avg_pool2d(t, 2, ceil_mode=True, divisor_override=1) for t in planes))
    smooth = functional.interpolate(coarse, values.shape[-2:], mode="bilinear").reshape(values.shape)
    return torch.where(known > 0, values / known.clamp_min(1e-12), smooth)
