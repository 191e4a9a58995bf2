"""A plain stack of convolutions, whose Lipschitz constant is easy to bound."""

from itertools import pairwise

import torch
from torch import Tensor, nn

from recon.errors import require_number
from recon.networks.planes import Denoiser
from recon.networks.spectral import bound_convolutions


class DnCNN(Denoiser):
    """DnCNN (Zhang et al. 2017) without batch normalisation, and with σ as one more channel.

    Args:
        width: Channels of each hidden layer.
        depth: The number of 3×3 convolutions.
        channels: Of the images. A grey network also takes colour.
        lipschitz: A bound on the Lipschitz constant of x − D(x), kept by spectral normalisation.
        softplus: The β of softplus activations, which an energy needs in order to be smooth; by default, ReLU.
    """

    def __init__(
        self,
        width: int = 48,
        depth: int = 8,
        channels: int = 1,
        lipschitz: float | None = None,
        softplus: float | None = None,
    ) -> None:
        super().__init__(channels)
        widths = [channels + 1, *[width] * (depth - 1), channels]
        activation = nn.ReLU() if softplus is None else nn.Softplus(require_number("softplus", softplus))
        layers = [layer for a, b in pairwise(widths) for layer in (nn.Conv2d(a, b, 3, padding=1), activation)]
        self.layers = nn.Sequential(*layers[:-1]).to(memory_format=torch.channels_last)
        if lipschitz is not None:
            bound_convolutions(self.layers, lipschitz ** (1 / depth))

    def noise(self, x: Tensor, sigma: Tensor) -> Tensor:
        return self.layers(torch.cat([x - 0.5, sigma.expand(-1, 1, *x.shape[2:])], dim=1)).to(x.dtype)
