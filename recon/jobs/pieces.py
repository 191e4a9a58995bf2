"""Cutting a stack that stays on disk into overlapping pieces of one shape, so that one plan serves them all."""

import itertools
import math
from dataclasses import dataclass, replace
from typing import Self

from recon.measurement.instruments.optics import VOLUME_TILE, Optics
from recon.measurement.layout import FEW_SLICES
from recon.regions import Region, Span

LEAST_MARGINS = 4  # a piece is at least this many of its margins long, or most of the work would be overlap


@dataclass(frozen=True)
class Pieces:
    shape: tuple[int, ...]
    axes: str  # as a piece is to be understood, which is too short to tell depth from channels
    size: tuple[int, ...]
    margins: tuple[int, ...]
    space: tuple[int, ...]  # the axes that a kernel runs along

    @classmethod
    def of(cls, shape: tuple[int, ...], axes: str, optics: Optics, tile: int, *, whole_planes: bool) -> Self:
        """A piece has about as many values in each channel as one tile of a volume."""
        runs = [i for i, a in enumerate(axes) if shape[i] > (FEW_SLICES if a in "QI" else 1) and a not in "CSYX"]
        depths = [i for name in "ZQIT" for i, axis in enumerate(axes) if axis == name and shape[i] > 1]
        linked = depths[:1] if optics.has_depth else runs[-1:] * optics.is_identity
        plane, margins = [axes.index("Y"), axes.index("X")], [0] * len(shape)
        for i, margin in zip([*linked, *plane][::-1], optics.volume_margins[::-1], strict=False):
            margins[i] = margin if optics.has_depth or i in linked else optics.margin
        uncut = [*plane, *linked] if optics.wraps else plane * whole_planes
        counted, counts, size = {*runs, *linked, *plane}, [1] * len(shape), list(shape)
        while math.prod(size[i] for i in counted) * optics.factor**2 > VOLUME_TILE * tile**2:
            free = [i for i in sorted(counted) if size[i] > max(LEAST_MARGINS * margins[i], 1) and i not in uncut]
            if not free:
                break
            i = min(free, key=lambda i: margins[i] / size[i])  # where the overlap costs least
            counts[i] += max(counts[i] // 8, 1)
            size[i] = -(-(shape[i] - 2 * margins[i]) // counts[i]) + 2 * margins[i]
        for i in plane:
            size[i] += (shape[i] - size[i]) % 2  # so that each starts on a whole cell of a mosaic
        names = ["Z" if i in linked else "T" if i in runs else a for i, a in enumerate(axes)]
        names = [new if old in "QI" else old for old, new in zip(axes, names, strict=True)]
        return cls(shape, "".join(names), tuple(size), tuple(margins), (*linked * optics.has_depth, *plane))

    def side_by_side(self) -> Self:
        """For planes that turned out not to help one another."""
        return replace(self, margins=tuple(m * (a in "YX") for m, a in zip(self.margins, self.axes, strict=True)))

    def in_space(self, piece: Region) -> Region:
        return Region(tuple(piece.spans[i] for i in self.space))

    def all(self) -> list[Region]:
        lines = (self._along(i) for i in range(len(self.shape)))
        return list(map(Region, itertools.product(*lines)))

    def _along(self, i: int) -> list[Span]:
        length, size, cell = self.shape[i], self.size[i], 2 if self.axes[i] in "YX" else 1
        count = 1 if size == length else -(-(length - 2 * self.margins[i]) // (size - 2 * self.margins[i]))
        starts = [n * (length - size) // max(count - 1, 1) // cell * cell for n in range(count)]
        edges = [0, *((first + size + second) // 2 for first, second in itertools.pairwise(starts)), length]
        return [
            Span(a, b, length, a - first, first + size - b)
            for first, (a, b) in zip(starts, itertools.pairwise(edges), strict=True)
        ]
