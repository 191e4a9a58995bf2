"""Sparsity in an orthogonal or a redundant wavelet transform.

The filter banks are PyWavelets'. They are applied here in PyTorch, for gradients, GPUs and any image size.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pywt
import torch
from torch import Tensor

from recon.errors import require_count, unknown_name
from recon.priors.analysis import Analysis
from recon.solvers import batch


@dataclass(frozen=True)
class Wavelets(Analysis):
    """R(x) = Σ|detail coefficients|, with periodic borders. The coarsest approximation is free.

    Args:
        wavelet: An orthogonal one of PyWavelets': "haar", "dbN", "symN" or "coifN".
        levels: How often the image is split.
        redundant: Whether R is the mean over all shifts of the image. That shows no blocks, but its prox is iterative.
        tolerance: Of the iterative prox, relatively.
        max_steps: The most steps that the prox takes.
    """

    wavelet: str = "haar"
    levels: int = 3
    redundant: bool = True

    def __post_init__(self) -> None:
        require_count("levels", self.levels)
        orthogonal = [name for family in ("haar", "db", "sym", "coif") for name in pywt.wavelist(family)]
        if self.wavelet not in orthogonal:
            raise unknown_name("orthogonal wavelet", self.wavelet, orthogonal)

    def decompose(self, x: Tensor) -> list[Tensor]:
        """The bands, finest first and the approximation last. They keep the norm of x.

        Args:
            x: Images, as (batch, channel, *space).
        """
        details: list[Tensor] = []
        for level in range(self.levels):
            bands = [x]
            for axis in range(2, x.ndim):
                bands = [half for band in bands for half in self._split(band, axis, level)]
            x, details = bands[0], details + bands[1:]
        return [*details, x]

    def compose(self, bands: list[Tensor]) -> Tensor:
        """The adjoint of `decompose`, and its inverse.

        Args:
            bands: As `decompose` gives them.
        """
        *details, x = bands
        count = 2 ** (x.ndim - 2) - 1
        for level in reversed(range(self.levels)):
            parts = [x, *details[level * count : (level + 1) * count]]
            for axis in reversed(range(2, x.ndim)):
                parts = [self._merge(low, high, axis, level) for low, high in zip(parts[::2], parts[1::2], strict=True)]
            (x,) = parts
        return x

    def analyse(self, x: Tensor, auxiliary: Tensor | None = None) -> Tensor:
        details = self.decompose(x)[:-1]
        return torch.cat([w * band.flatten(1) for w, band in zip(self._weights(x), details, strict=True)], 1)[:, None]

    def synthesise(self, coefficients: Tensor, like: Tensor) -> tuple[Tensor, None]:
        *shapes, coarsest = self._shapes(like)
        pieces = coefficients[:, 0].split([math.prod(shape) for shape in shapes], dim=1)
        bands = [w * p.reshape(len(like), *s) for w, p, s in zip(self._weights(like), pieces, shapes, strict=True)]
        return self.compose([*bands, like.new_zeros(len(like), *coarsest)]), None

    def squared_norm(self, x: Tensor) -> float:
        return self._weights(x)[0] ** 2

    def warm_prox(self, x: Tensor, step: Tensor, memory: Any) -> tuple[Tensor, Any]:
        # A chain's steps are short, and then one dual step is all but exact.
        return self.descend(x, None, self.project(self.analyse(x) / self.squared_norm(x), step))[0], None

    def prox(self, x: Tensor, step: Tensor) -> Tensor:
        return super().prox(x, step) if self.redundant else self.warm_prox(x, step, None)[0]

    def project(self, coefficients: Tensor, radius: Tensor) -> Tensor:
        radius = batch.spread(radius.to(coefficients.dtype), coefficients)
        return coefficients.clamp(-radius, radius)

    def penalty(self, coefficients: Tensor) -> Tensor:
        return batch.total(coefficients.abs())

    def _weights(self, x: Tensor) -> list[float]:
        axes = x.ndim - 2
        per_level = 2 ** (-axes / 2) if self.redundant else 1.0
        return [per_level ** (level + 1) for level in range(self.levels) for _ in range(2**axes - 1)]

    def _shapes(self, x: Tensor) -> list[tuple[int, ...]]:
        shape, details = tuple(x.shape[1:]), []
        for _ in range(self.levels):
            bands: list[tuple[int, ...]] = [shape[:1]]
            for n in shape[1:]:
                bands = [
                    (*band, half) for band in bands for half in ((n, n) if self.redundant else (n - n // 2, n // 2))
                ]
            shape = bands[0]
            details += bands[1:]
        return [*details, shape]

    @cached_property
    def _taps(self) -> list[tuple[int, float, float]]:
        """Each tap's offset, with its weight in the low-pass and the high-pass filter."""
        bank = pywt.Wavelet(self.wavelet)
        gain = 0.5**0.5 if self.redundant else 1.0
        taps = enumerate(zip(bank.rec_lo, bank.rec_hi, strict=True), 1 - bank.rec_len // 2)
        return [(offset, gain * low, gain * high) for offset, (low, high) in taps]

    def _split(self, x: Tensor, axis: int, level: int) -> tuple[Tensor, Tensor]:
        # Without decimation the filters spread out instead. With it, an odd last sample stays as it is.
        spacing, even = (2**level, x.shape[axis]) if self.redundant else (1, x.shape[axis] // 2 * 2)
        kept = (slice(None),) * axis + (slice(None, None, 1 if self.redundant else 2),)
        low = high = torch.zeros_like(x.narrow(axis, 0, even)[kept])
        for offset, to_low, to_high in self._taps:
            shifted = x.narrow(axis, 0, even).roll(-offset * spacing, axis)[kept]
            low, high = low.add(shifted, alpha=to_low), high.add(shifted, alpha=to_high)
        return torch.cat([low, x.narrow(axis, even, x.shape[axis] - even)], axis), high

    def _merge(self, low: Tensor, high: Tensor, axis: int, level: int) -> Tensor:
        low, leftover = low.split([high.shape[axis], low.shape[axis] - high.shape[axis]], axis)
        parts = []
        for offset, from_low, from_high in self._taps:
            mixed = (from_low * low).add(high, alpha=from_high)
            if not self.redundant:
                mixed = torch.stack([mixed, torch.zeros_like(mixed)], axis + 1).flatten(axis, axis + 1)
            parts.append(mixed.roll(offset * (2**level if self.redundant else 1), axis))
        return torch.cat([sum(parts[1:], parts[0]), leftover], axis)
