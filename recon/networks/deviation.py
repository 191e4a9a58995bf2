"""A small U-Net that tells how far a result is likely to be from the truth."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn
from torch.nn import functional

from recon.networks.filters import BINOMIAL, BOX, filtered
from recon.networks.planes import cropped
from recon.networks.unet import UNet

PROBLEM = 6  # numbers that describe the operator and the noise
TINY = 1e-7  # of the white level
NOISE_CELL = 4  # of the half-sized grid, over which, and its neighbours, an unknown noise is measured


class DeviationUNet(UNet):
    """It sees a result's detail and what the result leaves of the data, in units of their own size.

    So it needs nothing from inside the method, and its answer follows the image's units. It works at half the
    resolution, on one channel at a time.

    Args:
        widths: The channels at each level of the U-Net.
        bands: For how many bands of frequencies it also gives the error's level.
    """

    def __init__(self, widths: Sequence[int] = (24, 32, 48), bands: int = 5) -> None:
        super().__init__(widths)
        self.head = nn.Conv2d(4 * 4 + 9 + PROBLEM, widths[0], 3, padding=1)
        self.tail = nn.Conv2d(widths[0], 4 + bands, 3, padding=1)
        nn.init.zeros_(self.tail.weight)
        self.to(memory_format=torch.channels_last)

    def deviations(
        self, x: Tensor, residual: Tensor, noise: Tensor | None, coverage: Tensor, problem: Tensor
    ) -> Tensor:
        """That of each pixel and then the bands' levels, as (1 + band, batch, channel, height, width).

        Args:
            x: The results, as (batch, channel, height, width).
            residual: Aᵀ(y − Ax) / ‖A‖², like `x`.
            noise: The noise level at each pixel. With None, it is the residual's.
            coverage: How well each pixel is seen, from 0 to 1.
            problem: As (batch, 6).
        """
        with torch.autocast(x.device.type, enabled=False):
            image, residual, coverage = map(self._padded, (x, residual, coverage))
            inputs, scale, noise = self._inputs(image, residual, coverage, noise, problem)
        found = self.tail(self._trunk(self.head(inputs.contiguous(memory_format=torch.channels_last))))
        factors = found.to(x.dtype).contiguous().clamp(-8, 8).exp()
        pixels = functional.pixel_shuffle(factors[:, :4] * scale, 2)
        bands = functional.interpolate(factors[:, 4:] * (scale * noise).sqrt(), scale_factor=2)
        return cropped(torch.cat([pixels, bands], 1), x.shape[2:]).unflatten(0, x.shape[:2]).movedim(2, 0)

    def _inputs(
        self, x: Tensor, residual: Tensor, coverage: Tensor, noise: Tensor | None, problem: Tensor
    ) -> tuple[Tensor, Tensor, Tensor]:
        """With the two sizes that they are relative to. Each channel becomes a sample."""
        detail, is_colour = x - filtered(x, BINOMIAL), x.shape[1] == 3
        fine, left, half = _halved(detail.square()), _halved(residual.square()), _halved(x)
        if noise is None:
            noise = _enlarged(filtered(functional.avg_pool2d(left, NOISE_CELL), BOX), NOISE_CELL).sqrt() + TINY
        else:
            noise = _halved(self._padded(noise)) + TINY
        near = filtered(fine, BINOMIAL)
        scale = (near + 0.2 * noise.square()).sqrt()
        contrasts = (half - filtered(half, BINOMIAL), half - _enlarged(filtered(_halved(_halved(half)), BOX), 4))
        planes = [0.25 * (power / noise.square() + 1e-3).log() for power in (fine, near, left, filtered(left, BOX))]
        planes += [torch.asinh(contrast / scale) for contrast in contrasts]
        planes += [torch.asinh(filtered(_halved(residual), BINOMIAL) * 8 / noise), 1 - _halved(coverage)]
        planes += [torch.full_like(half, is_colour), *(n[:, None, None, None].expand_as(half) for n in problem.T)]
        planes = [plane.flatten(0, 1)[:, None] for plane in planes]
        scale, noise = (size.flatten(0, 1)[:, None] for size in (scale, noise))
        for image, size in ((detail, scale), (residual, noise)):
            for part in (image, image.mean(1, keepdim=True).expand_as(image) if is_colour else image):
                planes.append(torch.asinh(functional.pixel_unshuffle(part.flatten(0, 1)[:, None], 2) / size))
        return torch.cat(planes, 1), scale, noise


def _halved(x: Tensor) -> Tensor:
    return functional.avg_pool2d(x, 2)


def _enlarged(x: Tensor, factor: int) -> Tensor:
    return functional.interpolate(x, scale_factor=factor, mode="bilinear")
