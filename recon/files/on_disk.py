"""A picture whose pixels stay in their file until a part is asked for."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from recon.files.picture import Picture

Box = tuple[slice, ...]
CHUNK_SIDE, SLAB_VALUES = 1024, 2**22


@dataclass(frozen=True)
class OnDisk:
    """`like` has the shape, type, axes and metadata, with pixels that take no memory. `read` takes an index."""

    like: Picture
    read: Callable[[Any], np.ndarray]

    @classmethod
    def of(cls, picture: Picture) -> Self:
        """Of one that is in memory, with any alpha as its last sample."""
        pixels, axes = (picture.pixels, picture.axes) if picture.alpha is None else picture.interleaved()
        return cls(replace(picture, pixels=pixels, axes=axes, alpha=None), pixels.__getitem__)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.like.pixels.shape

    def picture(self, box: Box = ()) -> Picture:
        pixels = self.read(box).astype(self.like.pixels.dtype, copy=False)
        return replace(self.like, pixels=np.atleast_2d(pixels))

    @property
    def chunk(self) -> tuple[int, ...]:
        """The shape in which to store it: planes, or squares of large ones."""
        sizes = zip(self.shape, self.like.axes, strict=True)
        return tuple(min(n, CHUNK_SIDE) if axis in "YXS" else 1 for n, axis in sizes)

    def slabs(self) -> Iterator[Box]:
        """Runs of whole chunks that cover it, each a few million values."""
        size = list(self.chunk)
        for axis in reversed(range(len(size))):
            size[axis] = min(self.shape[axis], size[axis] * max(SLAB_VALUES // math.prod(size), 1))
        lines = ([slice(i, min(i + s, n)) for i in range(0, n, s)] for n, s in zip(self.shape, size, strict=True))
        return itertools.product(*lines)


def placeholder(shape: Sequence[int], dtype: np.dtype) -> np.ndarray:
    """Pixels for `OnDisk.like`."""
    return np.broadcast_to(np.zeros((), np.uint8 if dtype.kind == "b" else dtype.newbyteorder("=")), shape)
