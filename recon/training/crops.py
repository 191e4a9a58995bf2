"""Cutting patches from images that are kept in memory while there is room."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

CACHE_BYTES = 2**30
CENTRE = np.full(2, 0.5)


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


def crop(image: Tensor, size: int, position: np.ndarray) -> Tensor:
    """A square at a relative position in [0, 1)². A smaller image is mirrored to fill it."""
    if min(image.shape[1:]) < size:
        padding = [(0, 0), *((0, max(size - n, 0)) for n in image.shape[1:])]
        image = torch.from_numpy(np.pad(image.numpy(), padding, mode="symmetric"))
    top, left = (int(share * (n - size + 1)) for share, n in zip(position, image.shape[1:], strict=True))
    return image[:, top : top + size, left : left + size]


def turned(images: Sequence[Tensor], rng: np.random.Generator) -> list[Tensor]:
    """All in the same one of the eight orientations."""
    turns, mirrored = int(rng.integers(4)), rng.random() < 0.5
    images = [torch.rot90(image, turns, (1, 2)) for image in images]
    return [image.flip(2) if mirrored else image for image in images]
