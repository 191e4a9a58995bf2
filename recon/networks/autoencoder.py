"""A fully convolutional VAE, which takes images of any size, and denoises by encoding and decoding."""

from itertools import pairwise

import torch
from torch import Tensor, nn
from torch.nn import functional

from recon.errors import require_count
from recon.networks.planes import Denoiser, cropped, shortfall

CELL, GAIN = 4, 4.0  # the pixels that share a code, and the factor from their values to its
LEAST_NOISE = 0.01


class Autoencoder(Denoiser):
    """D(x, σ) = G(μ(x, σ)), for an encoder that is told the noise level, and a code for each 2×2 cell.

    Both halves correct a code that holds the cell's own pixels, so they start near the identity.

    Args:
        width: The channels of the encoder's hidden layers. The decoder has one, of half as many.
        depth: The number of the encoder's hidden layers.
        latent: The length of a cell's code; at least 4.
    """

    def __init__(self, width: int = 48, depth: int = 5, latent: int = 8) -> None:
        super().__init__(channels=1)
        self.spare = require_count("latent - 3", latent - 3) - 1
        self.encoder = _stack(CELL + 1, *[width] * require_count("depth", depth), 2 * latent)
        self.decoder = _stack(latent, width // 2, CELL)
        self.to(memory_format=torch.channels_last)

    def encode(self, x: Tensor, sigma: Tensor) -> tuple[Tensor, Tensor]:
        """The mean and the log-variance of the codes, each as (batch, latent, height / 2, width / 2).

        Args:
            x: Grey images, as (batch, 1, height, width).
            sigma: Their noise level, as (batch, 1, 1, 1), for a white level of 1.
        """
        x = functional.pad(x, (0, shortfall(x.shape[3], 2), 0, shortfall(x.shape[2], 2)), mode="replicate")
        cells = GAIN * functional.pixel_unshuffle(x - 0.5, 2)
        given = torch.cat([cells, (GAIN * sigma).expand(-1, 1, *cells.shape[2:])], dim=1)
        mean, log_variance = self.encoder(given).to(x.dtype).chunk(2, dim=1)
        mean = mean + functional.pad(cells, (0, 0, 0, 0, 0, self.spare))
        return mean, log_variance + 2 * (0.4 * sigma.clamp_min(LEAST_NOISE)).log()

    def decode(self, z: Tensor) -> Tensor:
        """G(z), with sides that are even.

        Args:
            z: Codes, as `encode` gives them.
        """
        return functional.pixel_shuffle(self.decoder(z).to(z.dtype) + z[:, :CELL], 2) / GAIN + 0.5

    def noise(self, x: Tensor, sigma: Tensor) -> Tensor:
        return x - cropped(self.decode(self.encode(x, sigma)[0]), x.shape[2:])


def _stack(*widths: int) -> nn.Sequential:
    layers = [nn.Conv2d(a, b, 3, padding=1, padding_mode="replicate") for a, b in pairwise(widths)]
    with torch.no_grad():
        for layer in layers[:-1]:
            nn.init.kaiming_normal_(layer.weight)
        for parameter in layers[-1].parameters():
            parameter.mul_(0.1)
    return nn.Sequential(*(part for layer in layers[:-1] for part in (layer, nn.ReLU())), layers[-1])
