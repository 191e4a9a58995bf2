"""A U-Net that sees the three colours together."""

from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional

from recon.networks.planes import OPPONENT, cropped, mixed
from recon.networks.unet import UNet
from recon.solvers import batch


class Input(NamedTuple):
    """Planes that a network is shown, with the weights of the first layer for them."""

    planes: Tensor
    weight: Tensor


class ColourUNet(UNet):
    """A `UNet` on the brightness of an RGB image, which also sees and corrects the two colour differences.

    It can start from a grey `UNet`'s weights: the layers that it adds start at zero.

    Args:
        widths: The channels at each level of the U-Net.
        blocks: Residual blocks at each level, on the way down and on the way up.
    """

    def __init__(self, widths: Sequence[int] = (32, 64, 96), blocks: int = 1) -> None:
        super().__init__(widths, blocks, channels=1, unshuffle=1)
        self.channels = 3
        self.added = nn.ModuleDict({"colour_head": zero_layer(4, widths[0]), "colour_tail": zero_layer(widths[0], 2)})

    def noise(self, x: Tensor, sigma: Tensor) -> Tensor:
        return self._noise_and_features(x, sigma)[0]

    def _input(self, layer: str, *planes: Tensor) -> Input:
        return Input(torch.cat(planes, dim=1), self.added[layer].get_parameter("weight"))

    def _noise_and_features(
        self, x: Tensor, sigma: Tensor, more: Sequence[Input] = (), start: Tensor | None = None
    ) -> tuple[Tensor, Tensor]:
        """Of 1 or 3 channels, with a σ for each sample or pixel. `start` is added to the first layer's features."""
        (height, width), is_colour, tail = x.shape[-2:], x.shape[1] == 3, self.tail.weight
        x, sigma = opponent(x), sigma / x.shape[1] ** 0.5
        inputs = [Input(self._features(x[:, :1], sigma), self.head.weight), *more]
        if is_colour:
            inputs.append(self._input("colour_head", self._detail(x[:, 1:], sigma), torch.tanh(2 * x[:, 1:])))
            tail = torch.cat([tail, self.added["colour_tail"].get_parameter("weight")])
        planes, weight = (torch.cat(parts, dim=1) for parts in zip(*inputs, strict=True))
        planes = self._padded(planes).contiguous(memory_format=torch.channels_last)
        features = functional.conv2d(planes, weight, self.head.bias, padding=1)
        features = self._trunk(features if start is None else features + start)
        noise = sigma * cropped(functional.conv2d(features, tail, padding=1), (height, width)).to(x.dtype).contiguous()
        return mixed(3 * batch.constant(OPPONENT, x).T, noise) if is_colour else noise, features


def opponent(x: Tensor) -> Tensor:
    """RGB as brightness and two colour differences; grey as it is."""
    return mixed(batch.constant(OPPONENT, x), x) if x.shape[1] == 3 else x


def zero_layer(inputs: int, outputs: int, size: int = 3) -> nn.Conv2d:
    layer = nn.Conv2d(inputs, outputs, size, padding=size // 2, bias=False)
    nn.init.zeros_(layer.weight)
    return layer.to(memory_format=torch.channels_last)
