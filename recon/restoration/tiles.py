"""Overlapping windows of a large image, and the weights that blend them without seams."""

import math
from collections.abc import Sequence
from functools import cache
from itertools import pairwise, product
from typing import Any, NamedTuple

import numpy as np

ALIGNMENT = 8  # every tile meets a network's strides in the same phase
SAMPLE_SIZE, VOLUME_SAMPLE_SHAPE = 256, (32, 64, 64)


class Span(NamedTuple):
    """A window on one axis. It answers for [start, stop), and sees `before` and `after` pixels more."""

    start: int
    stop: int
    before: int
    after: int
    length: int  # of the axis

    def indices(self) -> np.ndarray:
        return np.arange(self.start - self.before, self.stop + self.after) % self.length

    def blend(self, factor: int) -> tuple[slice, slice, np.ndarray]:
        """Where it lands in the result, the part of the window that goes there, and that part's weights.

        Neighbours cross-fade over the middle of their overlap, well away from either one's own border.
        """
        lead = self.before // 3 if self.start > 0 else 0
        trail = self.after // 3 if self.stop < self.length else 0
        position = (np.arange((self.start - lead) * factor, (self.stop + trail) * factor) + 0.5) / factor
        rise = np.clip(0.5 + (position - self.start) / (2 * lead), 0, 1) if lead else np.ones_like(position)
        fall = np.clip(0.5 + (self.stop - position) / (2 * trail), 0, 1) if trail else 1
        first = (self.before - lead) * factor
        target = slice((self.start - lead) * factor, (self.stop + trail) * factor)
        return target, slice(first, first + len(position)), (rise * fall).astype(np.float32)


Tile = tuple[Span, ...]


def tiles(shape: tuple[int, ...], size: int, margin: int, *, wrap: bool) -> list[Tile]:
    """Even tiles of about `size` at most, with their margins. With `wrap`, margins go round the image."""
    margin = _aligned(margin)
    counts = [max(1, min(math.ceil(length / size), length // (2 * margin))) for length in shape]
    return _grid(shape, counts, [margin] * len(shape), wrap)


def blocks(
    shape: tuple[int, ...], voxels: int, margins: Sequence[int], extra: Sequence[int], *, wrap: bool
) -> list[Tile]:
    """The tiles of least work that have at most `voxels` unknowns each, or else the smallest that the margins allow.

    A tile's scene is larger than its window by `extra` along each axis.
    """
    margins = [_aligned(margin) for margin in margins]

    def cost(counts: tuple[int, ...]) -> tuple[float, float]:
        axes = zip(shape, counts, margins, extra, strict=True)
        sides = [_sides(*axis, wrap and max(counts) > 1) for axis in axes]
        return max(math.prod(map(max, sides)), voxels), math.prod(map(sum, sides))

    choices = (range(1, max(length // (2 * margin), 1) + 1) for length, margin in zip(shape, margins, strict=True))
    return _grid(shape, min(product(*choices), key=cost), margins, wrap)


@cache
def _sides(length: int, count: int, margin: int, extra: int, wrap: bool) -> list[int]:
    return [len(span.indices()) + extra for span in _spans(length, count, margin, wrap)]


def _aligned(margin: int) -> int:
    return ALIGNMENT * math.ceil(margin / ALIGNMENT)


def _grid(shape: Sequence[int], counts: Sequence[int], margins: Sequence[int], wrap: bool) -> list[Tile]:
    wrap = wrap and max(counts) > 1
    return list(product(*(_spans(*axis, wrap) for axis in zip(shape, counts, margins, strict=True))))


def _spans(length: int, count: int, margin: int, wrap: bool) -> list[Span]:
    cuts = [ALIGNMENT * round(i * length / count / ALIGNMENT) for i in range(count)] + [length]
    return [Span(a, b, margin * (wrap or a > 0), margin * (wrap or b < length), length) for a, b in pairwise(cuts)]


def cut(array: np.ndarray, tile: Tile) -> np.ndarray:
    """A copy of the tile's window, from the last axes of `array`."""
    index: tuple[Any, ...] = (..., *np.ix_(*(span.indices() for span in tile)))
    return array[index].copy(order="C")


def add_blended(whole: np.ndarray, part: np.ndarray, tile: Tile, factor: int) -> None:
    """Add a tile's result, whose rows and columns are `factor` times its window's, to the whole."""
    factors = (1, factor, factor)[-len(tile) :]
    targets, sources, weights = zip(*(span.blend(n) for span, n in zip(tile, factors, strict=True)), strict=True)
    whole[(..., *targets)] += part[(..., *sources)] * math.prod(np.ix_(*weights))


def samples(shape: tuple[int, ...]) -> list[Tile]:
    """Windows that stand for the image when a setting is chosen: all of it, or a few spread over it."""
    centres: Sequence[tuple[float, ...]] = [(0.5, 0.5), (0.2, 0.3), (0.3, 0.8), (0.7, 0.2), (0.8, 0.7)]
    sizes, centres = (VOLUME_SAMPLE_SHAPE, [(0.5,) * 3]) if len(shape) == 3 else ((SAMPLE_SIZE,) * 2, centres)
    if math.prod(shape) <= len(centres) * math.prod(sizes):
        return [tuple(Span(0, length, 0, 0, length) for length in shape)]

    def span(length: int, size: int, centre: float) -> Span:
        start = int(np.clip(centre * length - size / 2, 0, max(length - size, 0)))
        return Span(start, min(start + size, length), 0, 0, length)

    return [tuple(map(span, shape, sizes, centre)) for centre in centres]
