"""Spectral normalisation of convolutions as operators on images.

The norm of the reshaped weight, which `torch.nn.utils.spectral_norm` bounds, can be three times smaller.
"""

import torch
from torch import Tensor, nn
from torch.nn.utils import parametrize

FREQUENCIES = 24
FIRST_ITERATIONS, LATER_ITERATIONS = 30, 3


def bound_convolutions(network: nn.Module, bound: float) -> None:
    """Keep the operator norm of each 2-D convolution of a network within a bound, in training too.

    Source: Sedghi, Gupta and Long 2019.

    Args:
        network: It is changed in place.
        bound: For each convolution.
    """
    for layer in list(network.modules()):
        if isinstance(layer, nn.Conv2d | nn.ConvTranspose2d):
            parametrize.register_parametrization(layer, "weight", _Bounded(layer.weight, bound))


class _Bounded(nn.Module):
    """A convolution's norm is the largest singular value of its transfer matrix over all frequencies
    (Sedghi, Gupta and Long 2019). Power iteration follows one singular vector for each frequency."""

    vectors: Tensor

    def __init__(self, weight: Tensor, bound: float) -> None:
        super().__init__()
        self.bound = bound
        self.register_buffer(
            "vectors", weight.new_empty(FREQUENCIES, FREQUENCIES // 2 + 1, weight.shape[1], 1, 2).normal_()
        )
        self._iterate(_transfer(weight), FIRST_ITERATIONS)

    def forward(self, weight: Tensor) -> Tensor:
        transfer = _transfer(weight)
        if self.training:
            self._iterate(transfer, LATER_ITERATIONS)
        gains = torch.linalg.vector_norm(transfer @ torch.view_as_complex(self.vectors.clone()), dim=(2, 3))
        return weight / (gains.max() / self.bound).clamp_min(1)

    @torch.no_grad()
    def _iterate(self, transfer: Tensor, count: int) -> None:
        vectors = torch.view_as_complex(self.vectors)
        for _ in range(count):
            image = transfer.mH @ (transfer @ vectors)
            length = torch.linalg.vector_norm(image, dim=2, keepdim=True)
            vectors = torch.where(length > 0, image / length, vectors)
        self.vectors.copy_(torch.view_as_real(vectors))


def _transfer(weight: Tensor) -> Tensor:
    return torch.fft.rfft2(weight, (FREQUENCIES, FREQUENCIES)).permute(2, 3, 0, 1).contiguous()
