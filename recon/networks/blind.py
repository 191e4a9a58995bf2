"""A U-Net that finds the noise for itself."""

from collections.abc import Sequence
from functools import partial

import torch
from torch import Tensor, nn
from torch.nn import functional

from recon.errors import ReconError, require_number
from recon.networks.planes import OPPONENT, cropped, mixed, shortfall
from recon.networks.unet import UNet
from recon.solvers import batch

CELL = 8  # pixels a side, over which the detail is measured
REACH = 5  # cells a side, over which those measures are pooled
KNEE = 8.0  # features are linear up to about this many times the usual detail


class BlindUNet(UNet):
    """D(y) = y − s r − g d, for the fine detail d and its size s around each pixel. A U-Net gives r and g.

    It sees only differences over s, so D(ay + b) = a D(y) + b for any a > 0: units and offsets do not matter,
    and a flat region is left as it is. It ignores the σ that it is called with.

    Its layers are those of a grey `UNet`, with s in the place of σ, and can start from one's weights. Those that
    it adds, for g and for colour differences, start at zero.

    Args:
        widths: The channels at each level of the U-Net.
        blocks: Residual blocks at each level, on the way down and on the way up.
        channels: 1 for grey, or 3 for colour.
        strength: Below 1, that share of the noise is removed. Above 1, the noise that was found is made so many
            times as large and removed again, which takes more fine detail with it.
    """

    grain = 1  # above 1, the noise is also looked for on a grid that is so many times as coarse

    def __init__(
        self, widths: Sequence[int] = (32, 64, 96), blocks: int = 1, channels: int = 1, strength: float = 1.0
    ) -> None:
        super().__init__(widths, blocks, channels=1, unshuffle=1)
        if channels not in (1, 3):
            raise ReconError(f"A blind denoiser takes 1 or 3 channels, not {channels}.")
        self.channels, self.multiple = channels, max(self.multiple, CELL)
        self.strength = require_number("strength", strength, zero=True)
        self.added = nn.ModuleDict({"share": nn.Conv2d(widths[0], 1, 1, bias=False)})
        if channels == 3:
            self.added["colour_head"] = nn.Conv2d(4, widths[0], 3, padding=1, bias=False)
            self.added["colour_tail"] = nn.Conv2d(widths[0], 4, 3, padding=1, bias=False)
        for weight in self.added.to(memory_format=torch.channels_last).parameters():
            nn.init.zeros_(weight)

    def noise(self, x: Tensor, sigma: Tensor) -> Tensor:
        found = self._found(x) if self.grain == 1 else self._found_coarse_first(x)
        if self.strength <= 1:
            return self.strength * found
        added = (self.strength - 1) * found
        return self._found(x + added) - added

    def _found_coarse_first(self, x: Tensor) -> Tensor:
        resized = partial(functional.interpolate, mode="bicubic", antialias=True)
        with torch.autocast(x.device.type, enabled=False):
            small = resized(x, [-(-side // self.grain) for side in x.shape[-2:]])
        coarse = resized(self._found(small).to(x), x.shape[-2:])
        return (
            coarse + self._found(x - coarse) + self._found(x)
        ) / 2  # the one takes too much, and the other too little

    def _found(self, x: Tensor) -> Tensor:
        height, width = x.shape[-2:]
        basis = 3**0.5 * batch.constant(OPPONENT, x)
        with torch.autocast(x.device.type, enabled=False):
            x = _mirrored(x, shortfall(height, self.multiple), shortfall(width, self.multiple))
            x = x - x.mean((2, 3), keepdim=True)  # a large offset would cost precision
            x = mixed(basis, x) if self.channels == 3 else x
            detail = x - _local_mean(x, 5)
            sizes = functional.avg_pool2d(detail[:, :1].square(), CELL).clamp_min(1e-30).sqrt()
            # The mean of the roots, so that one bright star does not hide the noise around it.
            usual = _local_mean(sizes.sqrt(), REACH).square()
            least = -functional.max_pool2d(-sizes, REACH + 2, 1, REACH // 2 + 1)
            scale, contrast = _enlarged(usual), x - _enlarged(_local_mean(functional.avg_pool2d(x, CELL), REACH))
            fine, coarse = 0.5 * KNEE * torch.asinh(detail / (KNEE * scale)), torch.asinh(contrast / (2 * scale))
            calm = _enlarged(0.4 * (least / usual + 0.02).log() + 0.2)
        features = self.head(_channels_last(fine[:, :1], 0.2 * coarse[:, :1], calm))
        if self.channels == 3:
            features = features + self.added["colour_head"](_channels_last(2 * fine[:, 1:], coarse[:, 1:]))
        features = self._trunk(features)
        # As a share of the detail, a lone photon goes whole, however far it stands above the rest.
        noise = scale * self.tail(features) + self.added["share"](features).tanh() * detail[:, :1]
        if self.channels == 3:
            rest, share = self.added["colour_tail"](features).chunk(2, dim=1)
            noise = mixed(basis.T, torch.cat([noise, scale * rest + share.tanh() * detail[:, 1:]], dim=1))
        return cropped(noise, (height, width))


def _channels_last(*planes: Tensor) -> Tensor:
    return torch.cat(planes, dim=1).contiguous(memory_format=torch.channels_last)


def _mirrored(x: Tensor, rows: int, columns: int) -> Tensor:
    """Repeated pixels would look like correlated noise, so they serve only where the image is too small."""
    if torch.compiler.is_exporting():  # the same, with no branch on the size
        places = [
            torch.arange(side + more, device=x.device) for side, more in zip(x.shape[-2:], (rows, columns), strict=True)
        ]
        mirrored = [torch.minimum(p, 2 * (side - 1) - p) for p, side in zip(places, x.shape[-2:], strict=True)]
        fits = (mirrored[0][-1] >= 0) & (mirrored[1][-1] >= 0)
        for axis, place, mirror in zip((2, 3), places, mirrored, strict=True):
            x = x.index_select(axis, torch.where(fits, mirror, place.clamp_max(x.shape[axis] - 1)))
        return x
    mode = "reflect" if rows < x.shape[-2] and columns < x.shape[-1] else "replicate"
    return functional.pad(x, (0, columns, 0, rows), mode=mode)


def _local_mean(x: Tensor, side: int) -> Tensor:
    rows = functional.avg_pool2d(x, (side, 1), 1, (side // 2, 0), count_include_pad=False)
    return functional.avg_pool2d(rows, (1, side), 1, (0, side // 2), count_include_pad=False)


def _enlarged(x: Tensor) -> Tensor:
    return functional.interpolate(x, scale_factor=CELL, mode="bilinear")
