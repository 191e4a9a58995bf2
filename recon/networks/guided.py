"""A U-Net for the layers of an unrolled method, which is shown what the data step did."""

from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from recon.networks.colour import ColourUNet, Input, opponent, zero_layer
from recon.networks.planes import as_planes
from recon.networks.unet import LEAST_NOISE
from recon.physics.fidelity import SIGNATURE


class Guide(NamedTuple):
    """What a layer knows beside its image. The first two have the image's shape."""

    move: Tensor  # that the data step made
    coverage: Tensor  # from 0 where the operator does not see a pixel, to 1
    signature: Tensor  # of the operator and the noise, (batch, 3)


class GuidedUNet(ColourUNet):
    """A denoiser of grey or RGB images that takes a `Guide`, and keeps its features from one call to the next.

    It treats any other number of channels as so many grey images, and can start from a grey `UNet`'s weights.

    Args:
        widths: The channels at each level of the U-Net.
        blocks: Residual blocks at each level, on the way down and on the way up.
    """

    def __init__(self, widths: Sequence[int] = (32, 64, 96), blocks: int = 1) -> None:
        super().__init__(widths, blocks)
        self.added["guide"] = zero_layer(2 + SIGNATURE, widths[0])
        self.added["colour_guide"] = zero_layer(4, widths[0])
        self.added["memory"] = zero_layer(widths[0], widths[0], 1)

    def guided(self, x: Tensor, sigma: Tensor, guide: Guide, memory: Tensor | None) -> tuple[Tensor, Tensor]:
        """The denoised image, and the `memory` for the next call. σ is (batch, 1, height or 1, width or 1)."""
        dtype, channels = self.head.weight.dtype, 3 if x.shape[1] == 3 else 1
        image, level = as_planes(x.to(dtype), sigma.to(dtype), channels)
        move, coverage = (opponent(part.to(dtype).reshape(image.shape)) for part in guide[:2])
        move = torch.asinh(move * (level**2 / channels + LEAST_NOISE**2).rsqrt())
        signature = guide.signature.to(dtype).repeat_interleave(len(image) // len(x), dim=0)[:, :, None, None]
        planes = torch.cat([move[:, :1], 1 - coverage[:, :1], signature.expand(-1, -1, *x.shape[2:])], dim=1)
        inputs = [Input(planes, self.added["guide"].get_parameter("weight"))]
        if channels == 3:
            planes = torch.cat([move[:, 1:], coverage[:, 1:]], dim=1)
            inputs.append(Input(planes, self.added["colour_guide"].get_parameter("weight")))
        start = None if memory is None else self.added["memory"](memory.flatten(0, 1))
        noise, features = self._noise_and_features(image, level, inputs, start)
        return x - noise.reshape(x.shape), features.unflatten(0, (len(x), -1))
