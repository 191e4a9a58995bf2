"""Volumes that are drawn at random, since few clean ones exist."""

import math
import zlib
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import torch
from scipy import fft, ndimage, special
from torch import Tensor

from recon.data.sources import Source
from recon.errors import require_count
from recon.physics.noise.levels import draw_level

SHAPE = (44, 64, 64)
COUNTS = {"train": 1400, "val": 48, "test": 48}


@dataclass(frozen=True)
class Phantoms(Source):
    """Grey volumes of cells, tubes, spots, sheets and solids, alone or together.

    Their voxels are up to four times as deep as wide.

    Args:
        depth: The planes of a patch.
    """

    depth: int = 32

    def __post_init__(self) -> None:
        require_count("data.depth", self.depth)

    def names(self, split: str) -> list[str]:
        return [f"phantom {split} {i}" for i in range(COUNTS[split])]

    def read(self, name: str) -> Tensor:
        rng = np.random.default_rng(zlib.crc32(name.encode()))
        space = _Space(rng, np.array([1 if rng.random() < 0.35 else _between(rng, 0.8, 4), 1, 1]))
        kinds = rng.choice(len(_KINDS), rng.choice([1, 1, 2, 3]), p=list(_KINDS.values()))
        volume = sum((_between(rng, 0.2, 1) * _bright(list(_KINDS)[kind](space)) for kind in kinds), np.zeros(SHAPE))
        if rng.random() < 0.7:  # a real truth was itself seen through a lens
            volume = ndimage.gaussian_filter(volume, rng.uniform(0.3, 1.2) * np.array([rng.uniform(0.3, 1.5), 1, 1]))
        volume = _bright(volume) + rng.choice([0, 0, 0.02, 0.1, 0.3]) * rng.random() * space.texture(20, 0.5)
        if rng.random() < 0.5:  # and has some noise
            grain = ndimage.gaussian_filter(rng.normal(size=SHAPE), np.array([0, 1, 1]) * rng.uniform(0, 0.8))
            volume += _between(rng, 0.005, 0.06) * np.sqrt(volume) * grain / grain.std()
        return torch.from_numpy(_bright(volume.clip(0))).float()[None, None]


@dataclass(frozen=True)
class _Space:
    """Lengths are in widths of a voxel."""

    rng: np.random.Generator
    spacing: np.ndarray

    def field(self, length: float) -> np.ndarray:
        """Gaussian noise of unit variance, whose spectrum falls by a power law beyond waves of that length."""
        steps = self.spacing * np.exp(self.rng.normal(0, 0.2, 3))
        axes = np.ix_(
            *(f(n, d) for f, n, d in zip((fft.fftfreq, fft.fftfreq, fft.rfftfreq), SHAPE, steps, strict=True))
        )
        amplitude = (1 + length**2 * sum(axis**2 for axis in axes)) ** -self.rng.uniform(1, 3)
        white = fft.rfftn(self.rng.standard_normal(SHAPE, np.float32))
        values = fft.irfftn(white * np.asarray(amplitude, np.float32), SHAPE)
        return (values - values.mean()) / values.std()

    def texture(self, length: float, strongest: float) -> np.ndarray:
        return np.exp(self.rng.uniform(0, strongest) * self.field(length * _between(self.rng, 0.5, 2)))

    def places(self, count: int) -> np.ndarray:
        return self.rng.random((count, 3)) * SHAPE * self.spacing

    def around(self, radius: float) -> tuple[tuple[slice, ...], np.ndarray]:
        """A box at a random place, and its voxels' offsets along the turned axes of a body of about that radius."""
        centre, reach = self.places(1)[0], 2 * radius + 2
        box = tuple(
            slice(max(int((c - reach) / d), 0), min(math.ceil((c + reach) / d) + 1, n))
            for c, d, n in zip(centre, self.spacing, SHAPE, strict=True)
        )
        offsets = (np.moveaxis(np.mgrid[box], 0, -1) * self.spacing - centre).astype(np.float32)
        turn = np.linalg.qr(self.rng.normal(size=(3, 3)))[0] if self.rng.random() < 0.8 else np.eye(3)
        return box, offsets @ (turn / self.rng.uniform(0.6, 1.4, 3)).astype(np.float32)

    def lit(self, places: np.ndarray, light: np.ndarray, width: float) -> np.ndarray:
        """Points of light, spread by a Gaussian."""
        volume, voxels = np.zeros(SHAPE, np.float32), places / self.spacing
        for corner in np.ndindex(2, 2, 2):
            near = np.floor(voxels) + corner
            np.add.at(volume, tuple((near.astype(int) % SHAPE).T), light * (1 - np.abs(near - voxels)).prod(1))
        return ndimage.gaussian_filter(volume, width / self.spacing)


def _cells(space: _Space) -> np.ndarray:
    """Rounded bodies with uneven outlines and insides; some are shells, or have a nucleus."""
    rng, volume = space.rng, np.zeros(SHAPE, np.float32)
    size, edge = _between(rng, 2.5, 20), _between(rng, 0.15, 1.5)
    outline, inside = rng.uniform(0, 0.25) * space.field(3 * size), space.texture(min(size, 8), 0.6)
    body, membrane, nucleus = rng.choice([0.1, 1, 1]), rng.choice([0, 0, 1]), rng.choice([0, 0, -0.7, 1])
    for _ in range(min(math.ceil(_between(rng, 0.04, 0.8) * volume.size * space.spacing[0] / (4 * size**3)) + 1, 150)):
        box, offsets = space.around(radius := size * rng.uniform(0.6, 1.3))
        depth = radius * (1 + outline[box]) - np.linalg.norm(offsets, axis=-1)
        cover, core = special.expit(depth / edge), special.expit((depth - radius / 2) / edge)
        light = body * (cover + nucleus * core) + membrane * np.exp(-((depth / (0.6 + edge)) ** 2))
        volume[box] = (1 - cover) * volume[box] + _between(rng, 0.25, 1) * light * inside[box]
    return volume


def _solids(space: _Space) -> np.ndarray:
    """Boxes and rods of all sizes, one over another."""
    rng, volume, least = space.rng, np.zeros(SHAPE, np.float32), _between(space.rng, 1.5, 6)
    for radius in np.sort(least * rng.uniform(0.02, 1, int(_between(rng, 6, 150))) ** -0.5)[::-1]:
        box, offsets = space.around(radius)
        across = np.linalg.norm(offsets[..., :2], rng.choice([2, np.inf]), axis=-1) * rng.choice([1, 1, 3])
        cover = np.clip(radius - np.maximum(across, np.abs(offsets[..., 2])), 0, 1)
        volume[box] += cover * (rng.random() - volume[box])
    return volume * space.texture(8, 0.25)


def _tubes(space: _Space) -> np.ndarray:
    rng, count = space.rng, int(_between(space.rng, 4, 80))
    turning = ndimage.gaussian_filter1d(rng.normal(size=(count, 200, 3)), _between(rng, 8, 80), axis=1)
    turning[..., 0] *= rng.uniform(0.2, 1)  # those of a cell on glass lie flat
    paths = space.places(count)[:, None] + 0.4 * (turning / np.linalg.norm(turning, axis=2, keepdims=True)).cumsum(1)
    volume = space.lit(paths.reshape(-1, 3), rng.uniform(0.2, 1, count).repeat(200), _between(rng, 0.4, 2.5))
    return np.tanh(rng.choice([1, 1, 5]) * _bright(volume)) * space.texture(8, 0.5)


def _spots(space: _Space) -> np.ndarray:
    count = int(_between(space.rng, 15, 2000))
    light = np.exp(space.rng.uniform(0.1, 0.8) * space.rng.normal(size=count))
    return space.lit(space.places(count), light, _between(space.rng, 0.5, 2.2)) * space.texture(30, 1)


def _tissue(space: _Space) -> np.ndarray:
    """Folded layers, each of its own brightness."""
    rng = space.rng
    knots = np.sort(rng.normal(0, 1.2, rng.integers(3, 12)))
    shades = rng.random(len(knots)) ** rng.uniform(0.5, 3)
    return np.interp(space.field(_between(rng, 10, 60)), knots, shades) * space.texture(6, 0.2)


def _clouds(space: _Space) -> np.ndarray:
    rng = space.rng
    return np.logaddexp(0, 3 * (space.field(_between(rng, 6, 40)) - rng.uniform(-1, 1.5))) * space.texture(5, 0.4)


def _between(rng: np.random.Generator, low: float, high: float) -> float:
    return draw_level("A phantom's setting", (low, high), rng)


def _bright(volume: np.ndarray) -> np.ndarray:
    """With its brightest few voxels near 1."""
    return volume / max(float(np.quantile(volume, 0.9995)), 0.2 * float(volume.max()), 1e-9)


_KINDS: dict[Callable[[_Space], np.ndarray], float] = {
    _cells: 0.32,
    _solids: 0.1,
    _tubes: 0.15,
    _spots: 0.13,
    _tissue: 0.15,
    _clouds: 0.15,
}
