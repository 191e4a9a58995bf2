"""A U-Net that finds the noise for itself."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn
from torch.nn import functional

from recon.errors import require_number
from recon.networks.unet import UNet

CELL = 8  # pixels a side, over which the detail is measured
REACH = 5  # cells a side, over which those measures are pooled
OUTPUT_GAIN = 0.3  # what is left to find beside that share is smaller than the detail
KNEE = 4.0  # features are linear up to about this many times the usual detail


class BlindUNet(UNet):
    """D(y) = y − g d − s r, for the fine detail d and its size s around each pixel; a U-Net gives g and r.

    It sees only differences over s, so D(ay + b) = a D(y) + b for any a > 0: units and offsets do not matter,
    and a flat region is left as it is. It ignores the σ that it is called with.

    Args:
        widths: The channels at each level of the U-Net.
        blocks: Residual blocks at each level, on the way down and on the way up.
        channels: 1 for grey, or 3 for colour.
        unshuffle: The side of the blocks of pixels that become channels.
        strength: Below 1, that share of the noise is removed. Above 1, the noise that was found is made so many
            times as large and removed again, which takes more fine detail with it.
    """

    def __init__(
        self,
        widths: Sequence[int] = (48, 80, 96),
        blocks: int = 1,
        channels: int = 1,
        unshuffle: int = 2,
        strength: float = 1.0,
    ) -> None:
        super().__init__(widths, blocks, channels, unshuffle)
        self.tail = nn.Conv2d(widths[0], 2 * channels * unshuffle**2, 3, padding=1, bias=False)
        self.tail.to(memory_format=torch.channels_last)
        self.multiple = max(self.multiple, CELL)
        self.strength = require_number("strength", strength, zero=True)

    def noise(self, x: Tensor, sigma: Tensor) -> Tensor:
        found = self._found(x)
        if self.strength <= 1:
            return self.strength * found
        added = (self.strength - 1) * found
        return self._found(x + added) - added

    def _found(self, x: Tensor) -> Tensor:
        height, width = x.shape[-2:]
        with torch.autocast(x.device.type, enabled=False):
            x = _mirrored(x, -height % self.multiple, -width % self.multiple)
            x = x - x.mean((2, 3), keepdim=True)  # a large offset would cost precision
            detail = x - _local_mean(x, 7)
            sizes = functional.avg_pool2d(detail.square().mean(1, keepdim=True), CELL).clamp_min(1e-30).sqrt()
            # The mean of the roots, so that one bright star does not hide the noise around it.
            usual = _local_mean(sizes.sqrt(), REACH).square()
            least = -functional.max_pool2d(-sizes, REACH + 2, 1, REACH // 2 + 1)
            scale, coarse_scale = _enlarged(usual, CELL), _enlarged(usual, CELL // self.unshuffle)
            surroundings = _enlarged(_local_mean(functional.avg_pool2d(x, CELL), REACH), CELL // self.unshuffle)
            features = [
                functional.pixel_unshuffle(KNEE * torch.asinh(detail / (KNEE * scale)), self.unshuffle),
                torch.asinh((functional.avg_pool2d(x, self.unshuffle) - surroundings) / (2 * coarse_scale)),
                _enlarged((least / usual + 0.02).log() + 1, CELL // self.unshuffle),
            ]
        share, rest = self._layers(torch.cat(features, dim=1)).chunk(2, dim=1)
        # As a share of the detail, a lone photon goes whole, however far it stands above the rest.
        return ((2 * share).sigmoid() * detail + OUTPUT_GAIN * scale * rest)[..., :height, :width]


def _mirrored(x: Tensor, rows: int, columns: int) -> Tensor:
    """Repeated pixels would look like correlated noise, so they serve only where the image is too small."""
    mode = "reflect" if rows < x.shape[-2] and columns < x.shape[-1] else "replicate"
    return functional.pad(x, (0, columns, 0, rows), mode=mode)


def _local_mean(x: Tensor, side: int) -> Tensor:
    rows = functional.avg_pool2d(x, (side, 1), 1, (side // 2, 0), count_include_pad=False)
    return functional.avg_pool2d(rows, (1, side), 1, (0, side // 2), count_include_pad=False)


def _enlarged(x: Tensor, factor: int) -> Tensor:
    return functional.interpolate(x, scale_factor=factor, mode="bilinear")
