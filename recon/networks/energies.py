"""Scalar networks E(x, σ), whose gradient is the noise: x − ∇E is a denoiser."""

from abc import ABC, abstractmethod
from contextlib import nullcontext

import torch
from torch import Tensor, nn
from torch.nn import functional

from recon.arguments import RemembersArguments
from recon.networks.planes import as_planes, noise_levels
from recon.solvers import batch
from recon.solvers.derivatives import uncompiled

KNEE = 1.3


class Energy(RemembersArguments, nn.Module, ABC):
    """Calling it denoises by one gradient step (Hurault, Leclaire and Papadakis 2022)."""

    @abstractmethod
    def energy(self, x: Tensor, sigma: Tensor) -> Tensor:
        """E(x, σ), as one float64 value a sample.

        Args:
            x: Images, as (batch, channel, *space).
            sigma: The noise level, as (batch,), for a white level of 1.
        """

    def energy_and_gradient(self, x: Tensor, sigma: Tensor) -> tuple[Tensor, Tensor]:
        """E and ∇E. It works in any grad mode, and is itself differentiable when gradients are on.

        Args:
            x: Images, as (batch, channel, *space).
            sigma: The noise level, as (batch,), for a white level of 1.
        """
        differentiable = torch.is_grad_enabled()
        with torch.inference_mode(False), torch.enable_grad(), uncompiled() if differentiable else nullcontext():
            if not (differentiable and x.requires_grad):
                x = x.detach().clone().requires_grad_()
            energy = self.energy(x, sigma.clone() if sigma.is_inference() else sigma)
            (gradient,) = torch.autograd.grad(energy.sum(), x, create_graph=differentiable)
        return energy if differentiable else energy.detach(), gradient

    def forward(self, x: Tensor, sigma: float | Tensor) -> Tensor:
        """x − ∇E(x, σ).

        Args:
            x: Images, as (batch, channel, *space).
            sigma: The noise level, for all samples or as (batch,), for a white level of 1.
        """
        return x - self.energy_and_gradient(x, noise_levels(sigma, x).flatten())[1]


class SquaredResidual(Energy):
    """E = ½‖N(x, σ)‖², with N = x − D(x, σ) for a smooth image-to-image network D.

    Args:
        denoiser: D, called as `denoiser(x, sigma)`.
    """

    def __init__(self, denoiser: nn.Module) -> None:
        super().__init__()
        self.denoiser = denoiser

    def energy(self, x: Tensor, sigma: Tensor) -> Tensor:
        # Far above white, x is compressed to its logarithm, or a quadratic energy would flatten bright stars.
        excess = functional.softplus(x - KNEE, beta=10)
        x = (x - excess) + torch.asinh(4 * excess) / 4
        return 0.5 * batch.total((x - self.denoiser(x, sigma)).square())


class ICNN(Energy):
    """An input-convex network: z₁ = s(W₀x), zₖ₊₁ = s(Uₖzₖ + Wₖx), E = σ² Σ u·z, for the softplus s.

    Each W sums to zero and sees x / σ, so E ignores brightness and follows the noise level.

    Source: Amos, Xu and Kolter 2017.

    Args:
        width: The channels of each z.
        depth: The number of layers.
        channels: Of the image. With 1, each channel is taken alone.
        convex: Whether U and u are kept non-negative, which makes E convex in x.
    """

    def __init__(self, width: int = 32, depth: int = 3, channels: int = 1, convex: bool = True) -> None:
        super().__init__()
        self.channels, self.convex = channels, convex
        self.inputs = nn.ModuleList(nn.Conv2d(channels, width, 5) for _ in range(depth))
        self.hidden = nn.ParameterList(torch.randn(width, width, 3, 3) / (9 * width) for _ in range(depth - 1))
        self.output = nn.Parameter(torch.full((width, 1, 1), 4 / width))

    def energy(self, x: Tensor, sigma: Tensor) -> Tensor:
        image = x.to(self.output.dtype)
        planes, level = as_planes(image, noise_levels(sigma, image), self.channels)
        padded = functional.pad(planes, (2, 2, 2, 2), mode="replicate") / level.clamp_min(1e-3)
        first, *rest = (_zero_mean_convolution(layer, padded) for layer in self.inputs)
        features = functional.softplus(first)
        for weight, direct in zip(self.hidden, rest, strict=True):
            features = functional.softplus(functional.conv2d(features, self._sign(weight), padding=1) + direct)
        return batch.total((level**2 * self._sign(self.output) * features).reshape(len(x), -1))

    def _sign(self, weight: Tensor) -> Tensor:
        return weight.abs() if self.convex else weight


def _zero_mean_convolution(layer: nn.Module, x: Tensor) -> Tensor:
    assert isinstance(layer, nn.Conv2d)
    return functional.conv2d(x, layer.weight - layer.weight.mean((2, 3), keepdim=True), layer.bias)
