"""Training patches and test images. An item depends only on the run's seed and on its own index."""

import warnings
import zlib
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional
from torch.utils.data import Dataset

from recon.errors import ReconError
from recon.training.sources import Source

CACHE_BYTES = 2**30


class Item(NamedTuple):
    image: Tensor | None  # None if the file could not be read
    seed: int  # of its measurement
    name: str
    error: str = ""


@dataclass
class Patches(Dataset[Item]):
    """An endless stream of random crops; `size=None` gives whole images, unchanged.

    Each crop is turned and mirrored at random. With chance `zoom` it is taken from a shrunken image,
    which adds fine texture, and with chance `darken` its tones are lowered, which adds dim, sparse scenes.
    """

    source: Source
    size: int | None
    seed: int
    zoom: float = 0.0
    darken: float = 0.0
    names: list[str] = field(init=False)
    cache: dict[str, Tensor | None] = field(default_factory=dict)
    cached_bytes: int = 0

    def __post_init__(self) -> None:
        self.names = self.source.names("train")

    def __getitem__(self, index: int) -> Item:
        rng = np.random.default_rng([self.seed, index])
        first = int(rng.integers(len(self.names)))
        for offset in range(len(self.names)):
            name = self.names[(first + offset) % len(self.names)]
            if (planes := self._read(name)) is not None:
                image = planes[int(rng.integers(len(planes)))]
                return Item(self._patch(image, self.size, rng) if self.size else image, int(rng.integers(2**62)), name)
        raise ReconError("None of the training images could be read. See the warnings above.")

    def _read(self, name: str) -> Tensor | None:
        if name in self.cache:
            return self.cache[name]
        try:
            planes = self.source.read(name)
        except ReconError as error:
            warnings.warn(f"Left out of training. {error}", stacklevel=1)
            self.cache[name] = None
            return None
        if self.cached_bytes + planes.nbytes <= CACHE_BYTES:
            self.cache[name], self.cached_bytes = planes, self.cached_bytes + planes.nbytes
        return planes

    def _patch(self, image: Tensor, size: int, rng: np.random.Generator) -> Tensor:
        reach = round(size * rng.uniform(1, 1.8)) if rng.random() < self.zoom else size
        reach = max(size, min(reach, *image.shape[1:]))
        patch = crop(image, reach, rng.random(2))
        if reach != size:
            patch = functional.interpolate(patch[None], (size, size), mode="bicubic")[0].clamp(0, 1)
        if rng.random() < self.darken:
            patch = patch ** rng.uniform(1, 4) * rng.uniform(0.3, 1.2)
        patch = torch.rot90(patch, int(rng.integers(4)), (1, 2))
        return patch.flip(2) if rng.random() < 0.5 else patch


@dataclass
class Images(Dataset[Item]):
    """Each image of a split once, whole or as a central square. A stack gives its middle plane."""

    source: Source
    split: str
    size: int | None
    seed: int
    limit: int | None = None
    names: list[str] = field(init=False)

    def __post_init__(self) -> None:
        self.names = self.source.names(self.split)[: self.limit]

    def __len__(self) -> int:
        return len(self.names)

    def __getitem__(self, index: int) -> Item:
        name = self.names[index]
        # By name, so that an image keeps its measurement when others join the folder.
        seed = self.seed * 2**32 + zlib.crc32(name.encode(errors="surrogateescape"))
        try:
            planes = self.source.read(name)
        except ReconError as error:
            return Item(None, seed, name, str(error))
        image = planes[len(planes) // 2]
        return Item(crop(image, self.size, np.full(2, 0.5)) if self.size else image, seed, name)


def crop(image: Tensor, size: int, position: np.ndarray) -> Tensor:
    """A square at a relative position in [0, 1)². A smaller image is mirrored to fill it."""
    if min(image.shape[1:]) < size:
        padding = [(0, 0), *((0, max(size - n, 0)) for n in image.shape[1:])]
        image = torch.from_numpy(np.pad(image.numpy(), padding, mode="symmetric"))
    top, left = (int(share * (n - size + 1)) for share, n in zip(position, image.shape[1:], strict=True))
    return image[:, top : top + size, left : left + size]
