"""A 2-D denoiser on a stack, helped by the neighbouring planes."""

import math

import torch
from torch import Tensor, nn
from torch.nn import functional

from recon.networks.planes import mixed, noise_levels
from recon.networks.volumes import Planewise

GROUP = 4  # planes
WINDOW = 13  # pixels a side
SHARE, DOUBT = 0.9, 0.12  # fitted on validation stacks


class Grouped(nn.Module):
    """Denoises the cosine transform of every few neighbouring planes, in which what they share has less noise.

    Unlike a cut across the stack, each transformed plane is still an image with the camera's own grain. Where the
    result strays far from that of the single plane, the scene has changed, and the single plane is preferred.
    """

    def __init__(self, network: nn.Module) -> None:
        super().__init__()
        self.network = network

    def forward(self, x: Tensor, sigma: float | Tensor) -> Tensor:
        alone, depth = Planewise(self.network, (1, 0, 0))(x, sigma), x.shape[2]
        if depth < GROUP:
            return alone
        total, counts = torch.zeros_like(x), x.new_zeros(depth, 1, 1)
        for start in {*range(0, depth - GROUP, GROUP // 2), depth - GROUP}:
            total[:, :, start : start + GROUP] += self._together(x[:, :, start : start + GROUP], sigma)
            counts[start : start + GROUP] += 1
        change = total / counts - alone
        removed, strayed = _local_power(x - alone), _local_power(change)
        return alone + SHARE * change / (1 + (strayed / (DOUBT * removed).clamp_min(1e-18)).clamp_max(1e3) ** 2)

    def _together(self, group: Tensor, sigma: float | Tensor) -> Tensor:
        places = torch.arange(GROUP, dtype=group.dtype, device=group.device)
        waves = torch.cos(math.pi * places[:, None] * (places + 0.5) / GROUP)
        basis = waves / waves.norm(dim=1, keepdim=True) / GROUP**0.5  # its first row takes the mean
        grey = 0.5 * (places > 0)[:, None, None]
        planes = (mixed(basis, group.flatten(0, 1)) + grey).unflatten(0, group.shape[:2])
        level = noise_levels(sigma, group).flatten() / GROUP**0.5
        planes = Planewise(self.network, (1, 0, 0))(planes, level).flatten(0, 1)
        return mixed(GROUP * basis.T, planes - grey).unflatten(0, group.shape[:2])


def _local_power(x: Tensor) -> Tensor:
    power = x.detach().square().mean(1)
    for size in ((WINDOW, 1), (1, WINDOW)):
        power = functional.avg_pool2d(power, size, 1, (size[0] // 2, size[1] // 2), count_include_pad=False)
    return power[:, None]
