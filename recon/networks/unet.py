"""A small residual U-Net that denoises at any noise level."""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional

from recon.errors import ReconError
from recon.networks.planes import Denoiser, cropped, shortfall

LEAST_NOISE = 0.01  # keeps the features finite at σ = 0


class _Layers(NamedTuple):
    conv: type[nn.Conv2d | nn.Conv3d]
    transposed: type[nn.ConvTranspose2d | nn.ConvTranspose3d]
    mean: Callable[..., Tensor]
    order: torch.memory_format


LAYERS = {
    2: _Layers(nn.Conv2d, nn.ConvTranspose2d, functional.avg_pool2d, torch.channels_last),
    3: _Layers(nn.Conv3d, nn.ConvTranspose3d, functional.avg_pool3d, torch.channels_last_3d),
}


class UNet(Denoiser):
    """D(x, σ) = x − σ N(x, σ), with smooth activations, for images of any size.

    N sees the image's detail in units of σ, so one set of weights meets the same noise at every level,
    and sees the brightness and σ as two more channels. It works on `unshuffle`² interleaved
    sub-images (Zhang, Zuo and Zhang 2018), which divides its cost by as much.

    Args:
        widths: The channels at each level.
        blocks: Residual blocks at each level, on the way down and on the way up.
        channels: Of the image. One serves any number, as so many grey images.
        unshuffle: The side of the cell whose pixels become channels. Volumes take only 1.
        dimensions: 2 for images, or 3 for convolutions through the depth of volumes too.
    """

    def __init__(
        self,
        widths: Sequence[int] = (32, 64, 96),
        blocks: int = 1,
        channels: int = 1,
        unshuffle: int = 2,
        dimensions: int = 2,
    ) -> None:
        super().__init__(channels)
        if dimensions not in LAYERS or (dimensions == 3 and unshuffle != 1):
            raise ReconError(f"A U-Net has dimensions=2, or 3 with unshuffle=1; not {dimensions} with {unshuffle}.")
        self.unshuffle = unshuffle
        self.dimensions = dimensions
        self.multiple = unshuffle * 2 ** (len(widths) - 1)
        packed, (conv, transposed, _, order) = channels * unshuffle**2, LAYERS[dimensions]
        self.head = conv(packed + channels + 1, widths[0], 3, padding=1)
        self.encoders = nn.ModuleList(_stage(conv, width, blocks) for width in widths[:-1])
        self.downs = nn.ModuleList(conv(a, b, 2, 2, bias=False) for a, b in pairwise(widths))
        self.middle = _stage(conv, widths[-1], 2)
        self.ups = nn.ModuleList(transposed(b, a, 2, 2, bias=False) for a, b in pairwise(widths))
        self.decoders = nn.ModuleList(_stage(conv, width, blocks) for width in widths[:-1])
        self.tail = conv(widths[0], packed, 3, padding=1, bias=False)
        self.to(memory_format=order)

    def noise(self, x: Tensor, sigma: Tensor) -> Tensor:
        inputs = self._features(self._padded(x), sigma).contiguous(memory_format=LAYERS[self.dimensions].order)
        noise = self.tail(self._trunk(self.head(inputs))).to(x.dtype).contiguous()
        noise = functional.pixel_shuffle(noise, self.unshuffle) if self.unshuffle > 1 else noise
        return sigma * cropped(noise, x.shape[2:])

    def _padded(self, x: Tensor) -> Tensor:
        padding = [side for n in reversed(x.shape[2:]) for side in (0, shortfall(n, self.multiple))]
        return functional.pad(x, padding, mode="replicate") if torch.compiler.is_exporting() or any(padding) else x

    def _trunk(self, features: Tensor) -> Tensor:
        skips = []
        for encoder, down in zip(self.encoders, self.downs, strict=True):
            skips.append(encoder(features))
            features = down(skips[-1])
        features = self.middle(features)
        for decoder, up in zip(reversed(self.decoders), reversed(self.ups), strict=True):
            features = decoder(up(features).add_(skips.pop()))
        return features

    def _features(self, x: Tensor, sigma: Tensor) -> Tensor:
        detail = self._detail(x, sigma)
        if self.unshuffle > 1:
            x, detail = functional.avg_pool2d(x, self.unshuffle), functional.pixel_unshuffle(detail, self.unshuffle)
        level = (0.5 * (sigma + LEAST_NOISE).log() + 1.25).expand(-1, 1, *x.shape[2:])
        # Bounded, so that a star far above 1 looks no stranger than a white wall.
        return torch.cat([detail, torch.tanh(x - 0.5), level], dim=1)

    def _detail(self, x: Tensor, sigma: Tensor) -> Tensor:
        padded = functional.pad(x, (2, 2) * self.dimensions, mode="replicate")
        detail = x - LAYERS[self.dimensions].mean(padded, 5, stride=1)
        return detail * (0.5 * (sigma**2 + LEAST_NOISE**2).rsqrt())


class _Block(nn.Module):
    def __init__(self, conv: type[nn.Conv2d | nn.Conv3d], width: int) -> None:
        super().__init__()
        self.first = conv(width, width, 3, padding=1)
        self.second = conv(width, width, 3, padding=1, bias=False)
        with torch.no_grad():
            self.second.weight *= 0.3  # start near the identity

    def forward(self, x: Tensor) -> Tensor:
        # In place, since new memory for a large image costs as much as a convolution.
        return self.second(functional.silu(self.first(x), inplace=not torch.is_grad_enabled())).add_(x)


def _stage(conv: type[nn.Conv2d | nn.Conv3d], width: int, blocks: int) -> nn.Sequential:
    return nn.Sequential(*(_Block(conv, width) for _ in range(blocks)))
