"""A kernel in the Fourier domain, on one grid."""

import math
from collections.abc import Sequence
from typing import NamedTuple, Self

import torch
from torch import Tensor
from torch.nn import functional


class Spectrum(NamedTuple):
    """The responses of A, Aᵀ and AᵀA. Each holds the inverse FFT's 1/n, which saves a pass over the image."""

    grid: tuple[int, ...]
    axes: tuple[int, ...]
    forward: Tensor
    adjoint: Tensor
    normal: Tensor
    power: Tensor  # |K|², real and unscaled

    @classmethod
    def of(cls, kernel: Tensor, grid: tuple[int, ...]) -> Self:
        kernel, axes = kernel if kernel.ndim > 3 else kernel[None, None], tuple(range(-len(grid), 0))
        for axis, length in zip(axes, grid, strict=True):
            # A kernel longer than the image wraps around it, more than once if need be.
            size = kernel.shape[axis]
            padding = [0, 0] * (-axis - 1) + [0, math.ceil(size / length) * length - size]
            kernel = functional.pad(kernel, padding).unflatten(axis, (-1, length)).sum(axis - 1)
            kernel = kernel.roll(-(size // 2), axis)
        transfer = torch.fft.rfftn(kernel, dim=axes)
        power, forward = transfer.real**2 + transfer.imag**2, transfer / math.prod(grid)
        return cls(grid, axes, forward, forward.conj().resolve_conj(), (power / math.prod(grid)).to(forward), power)

    def inverse(self, gamma: float | Tensor) -> Tensor:
        """The response of (I + γAᵀA)⁻¹."""
        count = math.prod(self.grid)
        return (count * gamma * self.power).add_(count).reciprocal_()

    def transform(self, x: Tensor) -> Tensor:
        return torch.fft.rfftn(x, self.grid, self.axes)

    def image(self, transformed: Tensor) -> Tensor:
        return torch.fft.irfftn(transformed, self.grid, self.axes, norm="forward")

    def filtered(self, x: Tensor, response: Tensor) -> Tensor:
        return self.image_like(x, self.transform(x) * response)

    def image_like(self, x: Tensor, transformed: Tensor) -> Tensor:
        """Without what the grid has beyond `x`."""
        result = self.image(transformed)
        return result if self.grid == x.shape[2:] else result[tuple(slice(n) for n in result.shape[:2] + x.shape[2:])]


def laplacian(grid: Sequence[int], like: Tensor) -> Tensor:
    """The response of ∇ᵀ∇ at every frequency of a circular grid."""
    response = like.new_zeros(())
    for n in grid:
        frequencies = torch.fft.fftfreq(n, device=like.device, dtype=like.dtype)
        response = response[..., None] + 4 * torch.sin(torch.pi * frequencies) ** 2
    return response
