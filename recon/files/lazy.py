"""An image whose pixels stay where they are, such as in a file larger than memory, until a part is asked for."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np

from recon.files.picture import Picture

CHUNK_SIDE, SLAB_VALUES = 1024, 2**22  # a chunk is quick to decode, and a slab is small beside any memory


@dataclass(frozen=True)
class LazyImage:
    """`read` takes an index of whole numbers and slices. `about` has no pixels, but the axes and the metadata.

    It keeps no file open, and so can be sent to another process.
    """

    shape: tuple[int, ...]
    dtype: np.dtype
    read: Callable[[Any], np.ndarray]
    about: Picture

    @classmethod
    def described_by(cls, like: Picture, read: Callable[[Any], np.ndarray]) -> Self:
        return cls(like.pixels.shape, like.pixels.dtype, read, replace(like, pixels=np.empty(0, like.pixels.dtype)))

    @classmethod
    def of(cls, picture: Picture) -> Self:
        """Of one that is in memory, with any alpha as its last sample."""
        pixels, axes = (picture.pixels, picture.axes) if picture.alpha is None else picture.interleaved()
        return cls.described_by(replace(picture, pixels=pixels, axes=axes, alpha=None), pixels.__getitem__)

    @classmethod
    def stacked(
        cls, count: int, shape: Sequence[int], dtype: Any, item: Callable[[int], np.ndarray], white: int | None = None
    ) -> Self:
        """Of `count` items of one shape, along a new first axis. `white` is as in `Picture`."""
        about = Picture(np.empty(0, dtype), "YX".rjust(len(shape) + 1, "Q"), white=white)
        return cls((count, *shape), about.pixels.dtype, partial(_read_items, item, count), about)

    @property
    def count(self) -> int:
        return self.shape[0]

    @property
    def item_shape(self) -> tuple[int, ...]:
        return self.shape[1:]

    @property
    def like(self) -> Picture:
        """With pixels of the right shape and type, which take no memory."""
        return replace(self.about, pixels=placeholder(self.shape, self.dtype))

    def picture(self, box: tuple[slice, ...] = ()) -> Picture:
        return replace(self.about, pixels=np.atleast_2d(self.read(box).astype(self.dtype, copy=False)))

    @property
    def chunk(self) -> tuple[int, ...]:
        """The shape in which to store it: planes, or squares of large ones."""
        sizes = zip(self.shape, self.about.axes, strict=True)
        return tuple(min(n, CHUNK_SIDE) if axis in "YXS" else 1 for n, axis in sizes)

    def slabs(self) -> Iterator[tuple[slice, ...]]:
        """Runs of whole chunks that cover it, each a few million values."""
        size = list(self.chunk)
        for axis in reversed(range(len(size))):
            size[axis] = min(self.shape[axis], size[axis] * max(SLAB_VALUES // math.prod(size), 1))
        lines = ([slice(i, min(i + s, n)) for i in range(0, n, s)] for n, s in zip(self.shape, size, strict=True))
        return itertools.product(*lines)


def _read_items(item: Callable[[int], np.ndarray], count: int, index: Any) -> np.ndarray:
    if not isinstance(index, tuple | slice):
        return item(index)
    first, *rest = (index,) if isinstance(index, slice) else index or (slice(None),)
    return (
        np.stack([item(i) for i in range(count)[first]])[:, *rest] if isinstance(first, slice) else item(first)[*rest,]
    )


def placeholder(shape: Sequence[int], dtype: np.dtype) -> np.ndarray:
    """Pixels that take no memory."""
    return np.broadcast_to(np.zeros((), np.uint8 if dtype.kind == "b" else dtype.newbyteorder("=")), shape)
