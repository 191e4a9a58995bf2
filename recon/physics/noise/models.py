"""Noise models. They are deepinv's, made picklable, with a camera offset and a level for each sample."""

from typing import Any

import torch
from deepinv import physics
from torch import Tensor, nn

from recon.errors import ReconError
from recon.solvers import batch


def _level(key: str, value: float | Tensor, *, zero: bool) -> Tensor:
    level = value if isinstance(value, Tensor) else torch.tensor(value, dtype=torch.float64, device="cpu")
    if not (level.isfinite() & ((level >= 0) if zero else (level > 0))).all():
        raise ReconError(f"{key} must be {'zero or more' if zero else 'positive'}, not {level.tolist()}.")
    return level


def _prepare(noise: physics.NoiseModel, seed: int | None, levels: dict[str, Any]) -> None:
    """deepinv hands the keywords of a physics's call on to its noise."""
    noise.update_parameters(**levels)
    noise.rng_manual_seed(seed)


def _like(level: Tensor, x: Tensor) -> Tensor:
    return batch.spread(level.to(x.device, x.dtype), x)


class GaussianNoise(physics.GaussianNoise):
    """y = Ax + σ · Normal(0, 1).

    Args:
        sigma: In the measurement's units, for all samples or as (batch,).
        rng: The generator of the noise.
    """

    def __init__(self, sigma: float | Tensor, rng: torch.Generator | None = None) -> None:
        super().__init__(_level("noise.sigma", sigma, zero=True), rng=rng)
        self.noise_model = nn.Identity()

    def forward(self, x: Tensor, seed: int | None = None, **levels: Any) -> Tensor:
        _prepare(self, seed, levels)
        return x + _like(self.sigma, x) * self.randn_like(x)


class LaplaceNoise(physics.LaplaceNoise):
    """y = Ax + b · Laplace(0, 1), whose standard deviation is √2 b.

    Args:
        b: In the measurement's units, for all samples or as (batch,).
        rng: The generator of the noise.
    """

    def __init__(self, b: float | Tensor, rng: torch.Generator | None = None) -> None:
        super().__init__(_level("noise.b", b, zero=False), rng=rng)
        self.noise_model = nn.Identity()

    def forward(self, x: Tensor, seed: int | None = None, **levels: Any) -> Tensor:
        _prepare(self, seed, levels)
        up, down = (torch.empty_like(x).exponential_(generator=self.rng) for _ in range(2))
        return x + _like(self.b, x) * (up - down)


class PoissonNoise(physics.PoissonNoise):
    """y = gain · Poisson(Ax / gain) + offset + σ · Normal(0, 1). Each level is a number, or (batch,).

    Args:
        gain: The measurement's units for one photon.
        offset: What the camera reads in the dark.
        sigma: Its read noise.
        rng: The generator of the noise.
    """

    def __init__(
        self,
        gain: float | Tensor,
        offset: float | Tensor = 0.0,
        sigma: float | Tensor = 0.0,
        rng: torch.Generator | None = None,
    ) -> None:
        with torch.device("cpu"):
            super().__init__(_level("noise.gain", gain, zero=False), clip_positive=True, rng=rng)
            self.register_buffer("offset", torch.as_tensor(offset, dtype=torch.float64, device=self.gain.device))
        self.register_buffer("sigma", _level("noise.sigma", sigma, zero=True))
        self.noise_model = nn.Identity()

    def forward(self, x: Tensor, seed: int | None = None, **levels: Any) -> Tensor:
        _prepare(self, seed, levels)
        gain = _like(self.gain, x)
        # An FFT leaves black pixels a rounding error below zero.
        counts = torch.poisson(x.clamp_min(0) / gain, generator=self.rng)
        return gain * counts + _like(self.offset, x) + _like(self.sigma, x) * self.randn_like(x)
