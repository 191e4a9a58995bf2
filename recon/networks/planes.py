"""What lets a grey network take any channels, any float type and a noise level for each sample."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, Self

import torch
from torch import Tensor, nn

from recon.arguments import RemembersArguments
from recon.errors import ReconError
from recon.solvers import batch

# Brightness and two colour differences. The rows are orthogonal, so white noise stays white.
OPPONENT = (
    (1 / 3, 1 / 3, 1 / 3),
    (1 / math.sqrt(6), 0.0, -1 / math.sqrt(6)),
    (1 / math.sqrt(18), -2 / math.sqrt(18), 1 / math.sqrt(18)),
)


def noise_levels(sigma: float | Tensor, x: Tensor) -> Tensor:
    """σ as a tensor with one value a sample, which broadcasts against `x`."""
    return batch.spread(torch.as_tensor(sigma, dtype=x.dtype, device=x.device).flatten().expand(x.shape[0]), x)


def shortfall(side: int, multiple: int) -> int:
    """To the next multiple, in a form from which an exporter can tell that the sum is one."""
    return (side + multiple - 1) // multiple * multiple - side


def cropped(x: Tensor, shape: Sequence[int]) -> Tensor:
    """To its first values along each axis of space."""
    for axis, side in enumerate(shape, 2):
        # An exporter would tie a slice to whether it cuts anything.
        x = (
            x.index_select(axis, torch.arange(side, device=x.device))
            if torch.compiler.is_exporting()
            else x.narrow(axis, 0, side)
        )
    return x


def channel_error(wanted: int, given: int) -> ReconError:
    return ReconError(
        f"The network takes {wanted} channels, and the image has {given}. "
        f"Use another network, or images of {wanted} (data.channels={wanted})."
        + " If a colour file was taken for three stains, restore it with axes=YXS."
        * (wanted == 3)
    )


def require_images(x: Tensor, axes: tuple[int, ...]) -> None:
    if x.ndim not in axes:
        shapes = " or ".join(f"(batch, channel, {'depth, ' * (n - 4)}height, width)" for n in axes)
        raise ReconError(f"This network takes {shapes}, not {tuple(x.shape)}. Use another network, or the method tv.")


def as_planes(x: Tensor, sigma: Tensor, channels: int, dimensions: int = 2) -> tuple[Tensor, Tensor]:
    """`x` and σ for a network of `channels` channels. A grey network sees each channel as a sample."""
    require_images(x, (2 + dimensions,))
    if x.shape[1] == channels:
        return x, sigma
    if channels != 1:
        raise channel_error(channels, x.shape[1])
    return x.reshape(-1, 1, *x.shape[2:]), sigma.repeat_interleave(x.shape[1], dim=0)


class Denoiser(RemembersArguments, nn.Module, ABC):
    """D(x, σ) = x − noise(x, σ), called as deepinv calls its denoisers.

    A grey network takes three channels as RGB, and works on brightness and colour differences. Shipped weights may
    have a twin that sees the colours together. The two are averaged, until the grey network is trained or reloaded.
    """

    dimensions = 2
    _colour_twin: Callable[[], nn.Module] | None = None

    def __init__(self, channels: int) -> None:
        super().__init__()
        self.channels = channels

    @abstractmethod
    def noise(self, x: Tensor, sigma: Tensor) -> Tensor:
        """The noise in `x`, which has the network's channels and type; σ is (batch, 1, 1, 1)."""

    def forward(self, x: Tensor, sigma: float | Tensor) -> Tensor:
        image = x.to(next(self.parameters()).dtype)
        level = noise_levels(sigma, image)
        colour = self.channels == 1 and x.ndim == 4 and self.dimensions == 2 and x.shape[1] == 3
        if colour:
            basis = batch.constant(OPPONENT, image)
            image = mixed(basis, image) + batch.constant((0.0, 0.5, 0.5), image)[:, None, None]
            level = level / math.sqrt(3)
        noise = self.noise(*as_planes(image, level, self.channels, self.dimensions)).reshape(x.shape)
        denoised = x - (mixed(3 * basis.T, noise) if colour else noise)
        if colour and self._colour_twin is not None:
            # The twin learned from JPEG files, whose colours are smooth. Alone, it can lose on other pictures.
            return (denoised + self._colour_twin().to(image)(x, sigma)) / 2
        return denoised

    def train(self, mode: bool = True) -> Self:
        if mode:
            self._colour_twin = None
        return super().train(mode)

    def _load_from_state_dict(self, *arguments: Any, **keywords: Any) -> None:
        self._colour_twin = None
        super()._load_from_state_dict(*arguments, **keywords)


def mixed(matrix: Tensor, x: Tensor) -> Tensor:
    # Not a matrix product, which autocast would round to 16 bits.
    return (matrix[:, :, None, None] * x[:, None]).sum(2)
