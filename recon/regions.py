"""Parts of a large array: tiles that are solved apart, pieces that are read apart, and windows that stand for it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from itertools import pairwise, product
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage

ALIGNMENT = 8  # every tile meets a network's strides in the same phase
EDGE_CELL = 8  # pixels that are averaged before edges are looked for, against noise
SAMPLE_SIDE, VOLUME_SAMPLE_SHAPE = 256, (32, 64, 64)  # enough pixels to settle a weight, and quick to solve


class Span(NamedTuple):
    """A region along one axis. It answers for [start, stop), and sees `before` and `after` pixels more."""

    start: int
    stop: int
    length: int  # of the axis
    before: int = 0
    after: int = 0

    @property
    def seen(self) -> slice:
        """It passes the ends of the axis where margins go round the image."""
        return slice(self.start - self.before, self.stop + self.after)

    def blend(self, factor: int) -> tuple[slice, slice, np.ndarray]:
        """Where it lands in the result, the part of what it sees that goes there, and that part's weights.

        Neighbours cross-fade over the middle of their overlap, well away from either one's border.
        """
        lead = self.before // 3 if self.start > 0 else 0
        trail = self.after // 3 if self.stop < self.length else 0
        position = (np.arange((self.start - lead) * factor, (self.stop + trail) * factor) + 0.5) / factor
        rise = np.clip(0.5 + (position - self.start) / (2 * lead), 0, 1) if lead else np.ones_like(position)
        fall = np.clip(0.5 + (self.stop - position) / (2 * trail), 0, 1) if trail else 1
        first = (self.before - lead) * factor
        target = slice((self.start - lead) * factor, (self.stop + trail) * factor)
        return target, slice(first, first + len(position)), (rise * fall).astype(np.float32)


@dataclass(frozen=True)
class Region:
    """A box in the last axes of an array, with its margins. With no spans it is the whole of any array."""

    spans: tuple[Span, ...] = ()

    def __str__(self) -> str:
        return f"[{', '.join(f'{span.start}:{span.stop}' for span in self.spans)}]"

    @property
    def seen(self) -> tuple[slice, ...]:
        return tuple(span.seen for span in self.spans)

    @property
    def kept(self) -> tuple[slice, ...]:
        return tuple(slice(span.start, span.stop) for span in self.spans)

    @property
    def shape(self) -> tuple[int, ...]:
        """With the margins."""
        return tuple(part.stop - part.start for part in self.seen)

    @property
    def shares(self) -> list[tuple[float, float]]:
        """Where what it sees starts and ends along each axis, from 0 to 1."""
        return [(span.seen.start / span.length, span.seen.stop / span.length) for span in self.spans]

    @property
    def is_whole(self) -> bool:
        return all(span == (0, span.length, span.length, 0, 0) for span in self.spans)

    @property
    def is_volume(self) -> bool:
        return len(self.spans) == 3

    def cut(self, array: np.ndarray) -> np.ndarray:
        """With the margins. It is a view, unless they go round the image."""
        index: Any = self.seen
        if any(span.seen.start < 0 or span.seen.stop > span.length for span in self.spans):
            index = np.ix_(*(np.arange(span.seen.start, span.seen.stop) % span.length for span in self.spans))
        return array[..., *index]

    def without_margins(self, part: np.ndarray) -> np.ndarray:
        """Of what `cut` gave."""
        index: Any = [slice(span.before, span.before + span.stop - span.start) for span in self.spans]
        return part[..., *index]

    def finer(self, factors: Sequence[int]) -> "Region":
        return Region(tuple(Span(*(n * by for n in span)) for span, by in zip(self.spans, factors, strict=True)))

    def whole_shape(self, part: np.ndarray, factor: int) -> tuple[int, ...]:
        """Of the array that `add_blended` takes for this `part`."""
        lengths = [span.length * by for span, by in zip(self.spans, self._factors(factor), strict=True)]
        return (*part.shape[: part.ndim - len(lengths)], *lengths)

    def add_blended(self, whole: np.ndarray, part: np.ndarray, factor: int = 1) -> None:
        """Add its result, which has `factor` times the rows and columns that it saw, to the whole."""
        blends = [span.blend(by) for span, by in zip(self.spans, self._factors(factor), strict=True)]
        targets, sources, weights = ([blend[i] for blend in blends] for i in range(3))
        whole[..., *targets] += part[..., *sources] * math.prod(np.ix_(*weights))

    def _factors(self, factor: int) -> tuple[int, ...]:
        return (1, factor, factor)[3 - len(self.spans) :]


def _window(shape: Sequence[int], sides: Sequence[int], starts: Sequence[float]) -> Region:
    """Moved, and cut short, as far as it takes to lie within the array."""
    firsts = (int(np.clip(start, 0, max(n - side, 0))) for start, n, side in zip(starts, shape, sides, strict=True))
    return Region(tuple(Span(i, min(i + side, n), n) for i, n, side in zip(firsts, shape, sides, strict=True)))


def central(shape: Sequence[int], side: int | Sequence[int]) -> Region:
    sides = [side] * len(shape) if isinstance(side, int) else side
    return _window(shape, sides, [(n - side) // 2 for n, side in zip(shape, sides, strict=True)])


def middle(planes: np.ndarray, side: int) -> np.ndarray:
    """A view of at most `side` × `side` pixels of each."""
    return central(planes.shape[-2:], side).cut(planes)


def placed(shape: Sequence[int], sides: Sequence[int], position: np.ndarray) -> Region:
    """At a relative position, from 0 to below 1 along each axis."""
    axes = zip(position[-len(sides) :], shape, sides, strict=True)
    return _window(shape, sides, [share * (n - side + 1) for share, n, side in axes])


def most_edges(plane: np.ndarray, side: int) -> Region:
    """The window with the most, in the direction that has fewer."""
    if max(plane.shape) <= side or min(plane.shape) < 2 * EDGE_CELL:
        return central(plane.shape, side)
    rows, columns = (n // EDGE_CELL for n in plane.shape)
    coarse = plane[: rows * EDGE_CELL, : columns * EDGE_CELL].reshape(rows, EDGE_CELL, columns, -1).mean((1, 3))
    cells = [min(side // EDGE_CELL, n) for n in coarse.shape]
    edges = (ndimage.uniform_filter(np.abs(np.nan_to_num(g)), cells, mode="constant") for g in np.gradient(coarse))
    centre = np.unravel_index(np.minimum(*edges).argmax(), coarse.shape)
    return _window(plane.shape, (side, side), [int(cell) * EDGE_CELL - side // 2 for cell in centre])


def samples(shape: tuple[int, ...]) -> list[Region]:
    """Windows that stand for an image when a setting is chosen: all of it, or a few from all over it."""
    centres: Sequence[tuple[float, ...]] = [(0.5, 0.5), (0.2, 0.3), (0.3, 0.8), (0.7, 0.2), (0.8, 0.7)]
    sides, centres = (VOLUME_SAMPLE_SHAPE, [(0.5,) * 3]) if len(shape) == 3 else ((SAMPLE_SIDE,) * 2, centres)
    if math.prod(shape) <= len(centres) * math.prod(sides):
        return [central(shape, shape)]
    return [_window(shape, sides, (np.multiply(centre, shape) - np.divide(sides, 2)).tolist()) for centre in centres]


def evenly_spaced(things: Sequence[Any] | np.ndarray, count: int, *, with_ends: bool = False) -> list[Any]:
    """Up to `count` of them: from the first to the last, or else the middles of so many equal runs."""
    if with_ends:
        places = np.linspace(0, len(things) - 1, count).round()
    else:
        places = (np.arange(count) + 0.5) / count * len(things)
    return [things[i] for i in np.unique(places.astype(int))] if len(things) else []


def tiles(shape: tuple[int, ...], side: int, margin: int, *, wrap: bool) -> list[Region]:
    """Even tiles of about `side` at most, with their margins. With `wrap`, margins go round the image."""
    margin = _aligned(margin)
    counts = [max(1, min(math.ceil(length / side), length // (2 * margin))) for length in shape]
    return _grid(shape, counts, [margin] * len(shape), wrap)


def blocks(
    shape: tuple[int, ...], voxels: int, margins: Sequence[int], extra: Sequence[int], *, wrap: bool
) -> list[Region]:
    """The tiles of least work that have at most `voxels` unknowns each, or else the smallest that the margins allow.

    A tile's scene is larger than what it sees by `extra` along each axis.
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
    return [span.seen.stop - span.seen.start + extra for span in _spans(length, count, margin, wrap)]


def _aligned(margin: int) -> int:
    return ALIGNMENT * math.ceil(margin / ALIGNMENT)


def _grid(shape: Sequence[int], counts: Sequence[int], margins: Sequence[int], wrap: bool) -> list[Region]:
    wrap = wrap and max(counts) > 1
    return list(map(Region, product(*(_spans(*axis, wrap) for axis in zip(shape, counts, margins, strict=True)))))


def _spans(length: int, count: int, margin: int, wrap: bool) -> list[Span]:
    cuts = [ALIGNMENT * round(i * length / count / ALIGNMENT) for i in range(count)] + [length]
    return [Span(a, b, length, margin * (wrap or a > 0), margin * (wrap or b < length)) for a, b in pairwise(cuts)]
