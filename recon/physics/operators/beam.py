"""Parallel-beam tomography at any size."""

import math
from collections.abc import Sequence
from functools import lru_cache
from importlib import import_module
from typing import Any

import numpy as np
import torch
from deepinv.physics import NoiseModel
from deepinv.physics.functional import RampFilter
from torch import Tensor
from torch.nn import functional

from recon.physics.operators.base import Physics
from recon.solvers import batch

BATCH_VALUES = 2**27  # in the grids and the samples of one batch of angles: 512 MB


class ParallelBeam(Physics):
    """deepinv's `Tomography`, of plain line sums. It keeps no grid for each angle, which at 2,048 pixels and 1,500
    angles would take 50 GB: a CPU runs Numba kernels, and a GPU takes the angles in batches.

    Images are (batch, channel, width, width), and sinograms (batch, channel, detector, angle).

    Args:
        angles: In degrees.
        width: Of the image.
        circle: Whether the object lies within the circle that fits the image, and the detector is as wide as that.
            Otherwise the detector spans the image's diagonal.
        noise_model: Of the sinogram.
        gain: A factor on the sums.
    """

    def __init__(
        self,
        angles: Sequence[float],
        width: int,
        circle: bool = True,
        noise_model: NoiseModel | None = None,
        gain: float = 1.0,
    ) -> None:
        super().__init__(noise_model)
        self.angles, self.width, self.circle, self.gain = tuple(map(float, angles)), width, circle, gain
        self.detector = width if circle else math.ceil(2**0.5 * width)

    def A(self, x: Tensor, **parameters: Any) -> Tensor:
        x = self.gain * x
        before = self.detector // 2 - self.width // 2
        x = functional.pad(self.within_circle(x), (before, self.detector - self.width - before) * 2)
        return _Projection.apply(x, self.angles, self._margin, False)

    def A_adjoint(self, y: Tensor, **parameters: Any) -> Tensor:
        y = self.gain * y
        middle = slice(start := self.detector // 2 - self.width // 2, start + self.width)
        return self.within_circle(_Projection.apply(y, self.angles, self._margin, True)[..., middle, middle])

    @property
    def _margin(self) -> int:
        return (self.detector - self.width) // 2

    def fbp(self, y: Tensor) -> Tensor:
        """Filtered back-projection."""
        return self.A_adjoint(RampFilter(dtype=y.dtype)(y)) * (math.pi / (2 * len(self.angles) * self.gain**2))

    def A_dagger(self, y: Tensor, **options: Any) -> Tensor:
        return self.fbp(y)

    def first_guess(self, y: Tensor) -> Tensor:
        return self.fbp(y)

    def squared_norm(self, x: Tensor) -> Tensor:
        return x.new_full((1,), self.gain**2 * _spectrum(self.angles, self.width, self.circle)[1])

    def resolvent(self, v: Tensor, gamma: Tensor) -> Tensor:
        """Were AᵀA a convolution, as it nearly is."""
        power = self.gain**2 * _spectrum(self.angles, self.width, self.circle)[0].to(v)
        inside = self.within_circle(v)
        return (
            v
            - inside
            + self.within_circle(torch.fft.irfft2(torch.fft.rfft2(inside) / (1 + gamma * power), v.shape[-2:]))
        )

    def frame(self, x: Tensor) -> Tensor:
        """No ray sees the corners, so a prior would put anything there."""
        return self.within_circle(x)

    def within_circle(self, x: Tensor) -> Tensor:
        if not self.circle:
            return x
        line = batch.constant(_line(self.width), x.new_empty(0, dtype=torch.float32))
        return x * (line[:, None] ** 2 + line**2 <= 1)


@lru_cache(8)
def _line(width: int) -> tuple[float, ...]:
    """From −1 to 1. A GPU divides with another rounding, which would move the pixels that lie right on the circle."""
    return tuple((2 * np.arange(width, dtype=np.float32) / max(width - 1, 1) - 1).tolist())


def _in_batches(planes: Tensor, angles: tuple[float, ...], backwards: bool) -> Tensor:
    """The kernels' sums on any device, for (plane, side, side) or, backwards, (plane, side, angle)."""
    count, side = len(planes), planes.shape[1]
    line = torch.linspace(-1, 1, side, dtype=planes.dtype, device=planes.device)
    size, total, sums = max(BATCH_VALUES // ((count + 2) * side**2), 1), planes.new_zeros(1, count, side, side), []
    for first, radians in enumerate(batch.constant(angles, planes).deg2rad().split(size)):
        cos, sin = radians.cos()[:, None, None], radians.sin()[:, None, None]
        grid = torch.stack([cos * line + sin * line[:, None], cos * line[:, None] - sin * line], -1).flatten(0, 1)[None]
        if backwards:
            rays = planes[..., first * size : (first + 1) * size].mT[:, :, None].expand(-1, -1, side, -1)
            total += torch.ops.aten.grid_sampler_2d_backward(
                rays.flatten(1, 2)[None], total, grid, 0, 0, True, (True, False)
            )[0]
        else:
            samples = functional.grid_sample(planes[None], grid, align_corners=True)[0]
            sums.append(samples.unflatten(1, (-1, side)).sum(2).mT)
    return total[0] if backwards else torch.cat(sums, dim=2)


@lru_cache(8)
def _spectrum(angles: tuple[float, ...], width: int, circle: bool) -> tuple[Tensor, float]:
    """Of the circulant that is nearest to AᵀA (Chan 1988); and a bound on ‖A‖², by Collatz and Wielandt's ratio."""
    with torch.device("cpu"), torch.inference_mode(False), torch.no_grad():
        physics, impulse = ParallelBeam(angles, width, circle), torch.zeros(1, 1, width, width)
        impulse[..., width // 2, width // 2] = 1
        taper = torch.bartlett_window(width // 2 * 2 + 1, periodic=False)[:width]
        response = physics.A_adjoint_A(impulse)[0, 0] * taper[:, None] * taper
        power = torch.fft.rfft2(torch.fft.ifftshift(response)).real
        smooth = physics.A_adjoint_A(torch.ones_like(impulse))
        bound = float((physics.A_adjoint_A(smooth) / smooth.clamp_min(1e-6)).max())
        return power.clamp_min(0), bound


class _Projection(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, x: Tensor, angles: tuple[float, ...], margin: int, backwards: bool) -> Tensor:
        ctx.angles, ctx.margin, ctx.backwards = angles, margin, backwards
        if x.shape[3] != (len(angles) if backwards else x.shape[2]):  # the kernels check no index
            raise ValueError(f"{tuple(x.shape)} does not fit a square image and {len(angles)} angles.")
        if not x.is_cpu:
            return _in_batches(x.flatten(0, 1), angles, backwards).unflatten(0, x.shape[:2])
        kernels = import_module("recon.physics.operators.beam_kernel")
        planes, radians = np.ascontiguousarray(x.detach().flatten(0, 1).numpy()), np.radians(angles)
        kernel = kernels.back_project if backwards else kernels.project
        return torch.from_numpy(np.stack([kernel(plane, radians, margin) for plane in planes])).unflatten(
            0, x.shape[:2]
        )

    @staticmethod
    def backward(ctx: Any, *gradients: Tensor) -> tuple[Tensor, None, None, None]:
        return _Projection.apply(gradients[0], ctx.angles, ctx.margin, not ctx.backwards), None, None, None
