"""Compressed sensing."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from deepinv.physics import NoiseModel
from torch import Tensor

from recon.errors import ReconError
from recon.physics.operators.base import Physics


class CompressedSensing(Physics):
    """Random, orthonormal measurements of each channel of an image, as (batch, channel, rows).

    The pixels are shuffled and given random signs, and some of their Hartley coefficients are kept. That acts like a
    Gaussian matrix at the cost of an FFT.

    Source: Do et al. 2012.

    Args:
        shape: The image's (height, width).
        rows: The number of measurements.
        seed: Of the matrix.
        noise_model: The noise that a call adds, and that methods assume. By default there is none.
    """

    nonnegative = False
    has_exact_resolvent = True
    order: Tensor
    signs: Tensor
    kept: Tensor

    def __init__(self, shape: Sequence[int], rows: int, seed: int = 0, noise_model: NoiseModel | None = None) -> None:
        super().__init__(noise_model)
        self.shape, pixels = tuple(shape), math.prod(shape)
        if not isinstance(rows, int) or not 1 <= rows <= pixels:
            raise ReconError(f"physics.rows must be a whole number from 1 to the {pixels} pixels, not {rows}.")
        rng = np.random.default_rng(seed)
        with torch.inference_mode(False):
            self.register_buffer("order", torch.from_numpy(rng.permutation(pixels)))
            self.register_buffer("signs", torch.from_numpy(rng.choice(np.array([-1, 1], np.int8), pixels)))
            self.register_buffer("kept", torch.from_numpy(rng.permutation(pixels)[:rows]))

    def A(self, x: Tensor, **parameters: Any) -> Tensor:
        self.update_parameters(**parameters)
        if x.shape[2:] != self.shape:
            raise ReconError(f"This operator measures images of size {self.shape}, not {tuple(x.shape[2:])}.")
        return _hartley(x.flatten(2)[..., self.order] * self.signs)[..., self.kept]

    def A_adjoint(self, y: Tensor, **parameters: Any) -> Tensor:
        self.update_parameters(**parameters)
        zeros = y.new_zeros(*y.shape[:2], len(self.order))
        shuffled = _hartley(zeros.index_copy(2, self.kept, y)) * self.signs
        return zeros.index_copy(2, self.order, shuffled).unflatten(2, self.shape)

    def squared_norm(self, x: Tensor) -> Tensor:
        return x.new_ones(1)

    def resolvent(self, v: Tensor, gamma: Tensor) -> Tensor:
        return v - gamma / (1 + gamma) * self.A_adjoint(self.A(v))


def _hartley(x: Tensor) -> Tensor:
    """Orthonormal, and its own inverse."""
    spectrum = torch.fft.fft(x, norm="ortho")
    return spectrum.real - spectrum.imag
