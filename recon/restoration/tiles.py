"""Overlapping windows of a large image, and the weights that blend them without seams."""

import math
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np

ALIGNMENT = 8  # every tile meets a network's strides in the same phase
SAMPLE_SIZE, VOLUME_SAMPLE_SIZE = 256, 96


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


Tile = tuple[Span, Span]


def tiles(shape: tuple[int, ...], size: int, margin: int, *, wrap: bool) -> list[Tile]:
    """Even tiles of about `size` at most, with their margins. With `wrap`, margins go round the image."""
    margin = ALIGNMENT * math.ceil(margin / ALIGNMENT)
    counts = [max(1, min(math.ceil(length / size), length // (2 * margin))) for length in shape]
    wrap = wrap and max(counts) > 1
    axes = []
    for length, count in zip(shape, counts, strict=True):
        cuts = [ALIGNMENT * round(i * length / count / ALIGNMENT) for i in range(count)] + [length]
        axes.append(
            [Span(a, b, margin * (wrap or a > 0), margin * (wrap or b < length), length) for a, b in pairwise(cuts)]
        )
    return list(product(axes[0], axes[1]))


def add_blended(whole: np.ndarray, part: np.ndarray, tile: Tile, factor: int) -> None:
    """Add a tile's result, which is `factor` times its window's size, to the whole."""
    (rows, from_rows, row_weights), (columns, from_columns, column_weights) = (span.blend(factor) for span in tile)
    whole[..., rows, columns] += part[..., from_rows, from_columns] * row_weights[:, None] * column_weights


def samples(shape: tuple[int, ...], *, volume: bool) -> list[Tile]:
    """Windows that stand for the image when a setting is chosen: all of it, or a few spread over it."""
    size, count = (VOLUME_SAMPLE_SIZE, 1) if volume else (SAMPLE_SIZE, 5)
    if math.prod(shape) <= count * size**2:
        return tiles(shape, max(shape), ALIGNMENT, wrap=False)

    def span(length: int, centre: float) -> Span:
        start = int(np.clip(centre * length - size / 2, 0, max(length - size, 0)))
        return Span(start, min(start + size, length), 0, 0, length)

    centres = ((0.5, 0.5), (0.2, 0.3), (0.3, 0.8), (0.7, 0.2), (0.8, 0.7))
    return [(span(shape[0], row), span(shape[1], column)) for row, column in centres[:count]]
