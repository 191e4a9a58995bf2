"""A small residual U-Net that denoises at any noise level."""

from collections.abc import Sequence
from itertools import pairwise

import torch
from torch import Tensor, nn
from torch.nn import functional

from recon.networks.planes import Denoiser

LEAST_NOISE = 0.01  # keeps the features finite at σ = 0


class UNet(Denoiser):
    """D(x, σ) = x − σ N(x, σ), with smooth activations, for images of any size.

    N sees the image's detail in units of σ, so one set of weights meets the same noise at every level,
    and sees the brightness and σ as two more channels. It works on `unshuffle`² interleaved
    sub-images (Zhang, Zuo and Zhang 2018), which divides its cost by as much.
    """

    def __init__(
        self, widths: Sequence[int] = (32, 64, 96), blocks: int = 1, channels: int = 1, unshuffle: int = 2
    ) -> None:
        super().__init__(channels)
        self.unshuffle = unshuffle
        self.multiple = unshuffle * 2 ** (len(widths) - 1)
        packed = channels * unshuffle**2
        self.head = nn.Conv2d(packed + channels + 1, widths[0], 3, padding=1)
        self.encoders = nn.ModuleList(_stage(width, blocks) for width in widths[:-1])
        self.downs = nn.ModuleList(nn.Conv2d(a, b, 2, 2, bias=False) for a, b in pairwise(widths))
        self.middle = _stage(widths[-1], 2)
        self.ups = nn.ModuleList(nn.ConvTranspose2d(b, a, 2, 2, bias=False) for a, b in pairwise(widths))
        self.decoders = nn.ModuleList(_stage(width, blocks) for width in widths[:-1])
        self.tail = nn.Conv2d(widths[0], packed, 3, padding=1, bias=False)
        self.to(memory_format=torch.channels_last)

    def noise(self, x: Tensor, sigma: Tensor) -> Tensor:
        height, width = x.shape[-2:]
        inputs = self._features(self._padded(x), sigma)
        features = self._trunk(self.head(inputs.contiguous(memory_format=torch.channels_last)))
        noise = functional.pixel_shuffle(self.tail(features).to(x.dtype).contiguous(), self.unshuffle)
        return sigma * noise[..., :height, :width]

    def _padded(self, x: Tensor) -> Tensor:
        rows, columns = (-n % self.multiple for n in x.shape[-2:])
        return functional.pad(x, (0, columns, 0, rows), mode="replicate") if rows or columns else x

    def _trunk(self, features: Tensor) -> Tensor:
        skips = []
        for encoder, down in zip(self.encoders, self.downs, strict=True):
            skips.append(encoder(features))
            features = down(skips[-1])
        features = self.middle(features)
        for decoder, up in zip(reversed(self.decoders), reversed(self.ups), strict=True):
            features = decoder(up(features) + skips.pop())
        return features

    def _features(self, x: Tensor, sigma: Tensor) -> Tensor:
        # Bounded, so that a star far above 1 looks no stranger than a white wall.
        brightness = torch.tanh(functional.avg_pool2d(x, self.unshuffle) - 0.5)
        level = (0.5 * (sigma + LEAST_NOISE).log() + 1.25).expand(-1, 1, *brightness.shape[2:])
        return torch.cat([functional.pixel_unshuffle(self._detail(x, sigma), self.unshuffle), brightness, level], dim=1)

    @staticmethod
    def _detail(x: Tensor, sigma: Tensor) -> Tensor:
        detail = x - functional.avg_pool2d(functional.pad(x, (2, 2, 2, 2), mode="replicate"), 5, stride=1)
        return detail * (0.5 * (sigma**2 + LEAST_NOISE**2).rsqrt())


class _Block(nn.Module):
    def __init__(self, width: int) -> None:
        super().__init__()
        self.first = nn.Conv2d(width, width, 3, padding=1)
        self.second = nn.Conv2d(width, width, 3, padding=1, bias=False)
        with torch.no_grad():
            self.second.weight *= 0.3  # start near the identity

    def forward(self, x: Tensor) -> Tensor:
        return x + self.second(functional.silu(self.first(x)))


def _stage(width: int, blocks: int) -> nn.Sequential:
    return nn.Sequential(*(_Block(width) for _ in range(blocks)))
