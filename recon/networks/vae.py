"""Variational autoencoders with a Gaussian decoder of learned variance γ² (Dai and Wipf 2019)."""

import math
from collections.abc import Sequence
from itertools import pairwise

import torch
from torch import Tensor, nn

from recon.arguments import RemembersArguments
from recon.errors import ReconError


class VAE(RemembersArguments, nn.Module):
    """A variational autoencoder with a Gaussian decoder of learned variance γ².

    Source: Dai and Wipf 2019.

    Args:
        shape: Of one image: (channel, height, width).
        latent: The length of a code.
        encoder: Gives (batch, 2 · latent): a mean and a log-variance.
        decoder: Gives images from (batch, latent).
    """

    def __init__(self, shape: Sequence[int], latent: int, encoder: nn.Module, decoder: nn.Module) -> None:
        super().__init__()
        self.shape, self.latent, self.encoder, self.decoder = tuple(shape), latent, encoder, decoder
        self.log_gamma = nn.Parameter(torch.tensor(math.log(0.3)))

    def encode(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """The mean and the log-variance of the code, each as (batch, latent).

        Args:
            x: Images, as (batch, *shape).
        """
        self._check(x)
        mean, log_variance = self.encoder(x.to(self.log_gamma.dtype)).to(x.dtype).chunk(2, dim=1)
        return mean, log_variance

    def decode(self, z: Tensor) -> Tensor:
        """G(z), as (batch, *shape).

        Args:
            z: Codes, as (batch, latent).
        """
        return self.decoder(z.to(self.log_gamma.dtype)).to(z.dtype)

    def losses(self, x: Tensor, input_noise: float) -> tuple[Tensor, Tensor]:
        """The two terms of the negative ELBO, for each image: the misfit, and the KL divergence.

        Args:
            x: Clean images, as (batch, *shape).
            input_noise: The σ that is added to what the encoder sees.
        """
        z, divergence = drawn(*self.encode(x + input_noise * torch.randn_like(x)))
        pixels, error = x[0].numel(), (self.decode(z) - x).square().flatten(1).sum(1)
        return error / 2 * (-2 * self.log_gamma).exp() + pixels * (
            self.log_gamma + math.log(2 * math.pi) / 2
        ), divergence

    def denoised(self, x: Tensor, sigma: float) -> Tensor:
        """What the encoder's mean stands for.

        Args:
            x: Noisy images, as (batch, *shape).
            sigma: Their noise level, for an encoder that is told it.
        """
        return self.decode(self.encode(x)[0])

    def _check(self, x: Tensor) -> None:
        if x.shape[1:] != self.shape:
            raise ReconError(
                f"The VAE takes images of shape {self.shape}, not {tuple(x.shape[1:])}. "
                "Set data.patch_size or data.resize, and data.channels, to match method.network.shape."
            )


def drawn(mean: Tensor, log_variance: Tensor) -> tuple[Tensor, Tensor]:
    """A code from the encoder's Gaussian, and that one's KL divergence from the prior, for each sample."""
    divergence = (mean**2 + log_variance.exp() - log_variance - 1).flatten(1).sum(1) / 2
    return mean + (log_variance / 2).exp() * torch.randn_like(mean), divergence


class DenseVAE(VAE):
    """The MNIST network of González, Almansa and Tan (2022): 784-500-500-(8+8), mirrored, with ELU.

    A sigmoid keeps the decoded pixels in [0, 1].

    Args:
        shape: Of one image: (channel, height, width).
        latent: The length of a code.
        hidden: The width of the two hidden layers.
    """

    def __init__(self, shape: Sequence[int] = (1, 28, 28), latent: int = 8, hidden: int = 500) -> None:
        def stack(first: int, last: int) -> list[nn.Module]:
            return [nn.Linear(first, hidden), nn.ELU(), nn.Linear(hidden, hidden), nn.ELU(), nn.Linear(hidden, last)]

        encoder = nn.Sequential(nn.Flatten(), *stack(math.prod(shape), 2 * latent))
        super().__init__(
            shape,
            latent,
            encoder,
            nn.Sequential(*stack(latent, math.prod(shape)), nn.Sigmoid(), nn.Unflatten(1, tuple(shape))),
        )


class ConvVAE(VAE):
    """The DCGAN-like network of González, Almansa and Tan (2022) for faces.

    Args:
        shape: Of one image: (channel, height, width).
        latent: The length of a code.
        width: The channels of the first stage.
        stages: Each halves the size and doubles the width.
    """

    def __init__(self, shape: Sequence[int] = (3, 64, 64), latent: int = 128, width: int = 32, stages: int = 4) -> None:
        if any(side % 2**stages for side in shape[1:]):
            raise ReconError(f"With {stages} stages the VAE's size must be a multiple of {2**stages}, not {shape[1:]}.")
        widths = [width * 2**stage for stage in range(stages)]
        core = (widths[-1], *(side // 2**stages for side in shape[1:]))
        down: list[nn.Module] = [nn.Conv2d(shape[0], width, 4, 2, 1), nn.ELU()]
        up: list[nn.Module] = [nn.ConvTranspose2d(width, shape[0], 4, 2, 1)]
        for narrow, wide in pairwise(widths):
            down += [nn.Conv2d(narrow, wide, 4, 2, 1, bias=False), nn.BatchNorm2d(wide), nn.ELU()]
            up = [nn.ConvTranspose2d(wide, narrow, 4, 2, 1, bias=False), nn.BatchNorm2d(narrow), nn.ELU(), *up]
        encoder = nn.Sequential(*down, nn.Flatten(), nn.Linear(math.prod(core), 2 * latent))
        super().__init__(
            shape,
            latent,
            encoder,
            nn.Sequential(nn.Linear(latent, math.prod(core)), nn.Unflatten(1, core), nn.ELU(), *up),
        )
