"""Cutting patches from images that are kept in memory while there is room."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from recon.regions import placed

CACHE_BYTES = 2**30  # for each process, of which a machine runs several
CENTRE = np.full(3, 0.5)


class Cache:
    """Keeps the first gigabyte. Patches are drawn evenly, so replacing entries would gain nothing."""

    def __init__(self) -> None:
        self.entries: dict[str, Any] = {}
        self.size = 0

    def get(self, name: str, read: Callable[[str], Any]) -> Any:
        if name in self.entries:
            return self.entries[name]
        entry = read(name)
        if self.size + _bytes(entry) <= CACHE_BYTES:
            self.entries[name], self.size = entry, self.size + _bytes(entry)
        return entry


def _bytes(entry: object) -> int:
    return sum(map(_bytes, entry)) if isinstance(entry, tuple) else getattr(entry, "nbytes", 0)


def crop(image: Tensor, size: int, position: np.ndarray, depth: int | None = None) -> Tensor:
    """A square, `depth` planes deep in a volume. A smaller image is mirrored to fill it."""
    sides = patch_shape(size, depth)
    if any(n < side for n, side in zip(image.shape[1:], sides, strict=True)):
        padding = [(0, 0), *((0, max(side - n, 0)) for n, side in zip(image.shape[1:], sides, strict=True))]
        image = torch.from_numpy(np.pad(image.numpy(), padding, mode="symmetric"))
    return image[:, *placed(image.shape[1:], sides, position).seen]


def patch_shape(size: int, depth: int | None) -> tuple[int, ...]:
    return (size, size) if depth is None else (depth, size, size)


def turned(images: Sequence[Tensor], rng: np.random.Generator) -> list[Tensor]:
    """All in the same one of the eight orientations. A volume's depth stays as it is."""
    turns, mirrored = int(rng.integers(4)), rng.random() < 0.5
    images = [torch.rot90(image, turns, (-2, -1)) for image in images]
    return [image.flip(-1) if mirrored else image for image in images]
