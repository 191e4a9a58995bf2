"""Training patches and test images. An item depends only on the run's seed and on its own index."""

import warnings
import zlib
from dataclasses import dataclass, field

import numpy as np
from torch import Tensor
from torch.nn import functional
from torch.utils.data import Dataset

from recon.data.crops import CENTRE, Cache, crop, turned
from recon.data.items import Item
from recon.data.sources import ItemSource, Source
from recon.errors import ReconError


@dataclass
class Patches(Dataset[Item]):
    """An endless stream of random crops; `size=None` gives whole images, unchanged.

    With `augment`, each crop is turned and mirrored at random. With chance `zoom` it is taken from a shrunken
    image, which adds fine texture, and with chance `darken` its tones are lowered, which adds dim, sparse scenes.
    """

    source: Source
    size: int | None
    seed: int
    zoom: float = 0.0
    darken: float = 0.0
    augment: bool = True
    names: list[str] = field(init=False)
    cache: Cache = field(default_factory=Cache)
    unreadable: set[str] = field(default_factory=set)

    def __post_init__(self) -> None:
        self.names = self.source.names("train")

    def __getitem__(self, index: int) -> Item:
        rng = np.random.default_rng([self.seed, index])
        if isinstance(self.source, ItemSource):
            return self.source.patch(rng, self.size, self.augment)
        first = int(rng.integers(len(self.names)))
        for offset in range(len(self.names)):
            name = self.names[(first + offset) % len(self.names)]
            if (planes := self._read(name)) is not None:
                image = planes[int(rng.integers(len(planes)))]
                return Item(self._patch(image, self.size, rng) if self.size else image, int(rng.integers(2**62)), name)
        raise ReconError("None of the training images could be read. See the warnings above.")

    def _read(self, name: str) -> Tensor | None:
        try:
            return None if name in self.unreadable else self.cache.get(name, self.source.read)
        except ReconError as error:
            warnings.warn(f"Left out of training. {error}", stacklevel=1)
            self.unreadable.add(name)
            return None

    def _patch(self, image: Tensor, size: int, rng: np.random.Generator) -> Tensor:
        reach = round(size * rng.uniform(1, 1.8)) if rng.random() < self.zoom else size
        reach = max(size, min(reach, *image.shape[-2:]))
        patch = crop(image, reach, rng.random(image.ndim - 1), self.source.depth)
        if reach != size:
            low, high = min(0.0, float(patch.min())), max(1.0, float(patch.max()))  # only the overshoot goes
            planes = functional.interpolate(patch.flatten(0, -3)[None], (size, size), mode="bicubic")
            patch = planes.reshape(*patch.shape[:-2], size, size).clamp(low, high)
        if rng.random() < self.darken:
            patch = patch.sign() * patch.abs() ** rng.uniform(1, 4) * rng.uniform(0.3, 1.2)
        return turned([patch], rng)[0] if self.augment else patch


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
            if isinstance(self.source, ItemSource):
                return self.source.item(name, self.size, seed)
            planes = self.source.read(name)
        except ReconError as error:
            return Item(None, seed, name, str(error))
        image = planes[len(planes) // 2]
        return Item(crop(image, self.size, CENTRE, self.source.depth) if self.size else image, seed, name)
