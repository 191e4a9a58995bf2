"""How many cycles of `deq` an image gets when no method was named: only those that change something."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from torch import Tensor

from recon.methods import CyclicEquilibrium, Result
from recon.physics.base import Physics
from recon.restoration.tiles import VOLUME_SAMPLE_SHAPE, Span, Tile, cut
from recon.restoration.validity import Validity
from recon.restoration.windows import central, most_edges

WINDOW = 96
WORTH_A_WINDOW = 4  # times its size: a smaller image is solved to the tolerance
LIKE_SHARE = 0.01  # so is a tile that lacks this many more of its pixels than the window
VOLUME_TOLERANCE = 0.05  # a volume's cycles are dear, and later ones gained nothing where there was a truth

Problem = Callable[[np.ndarray, np.ndarray, Tile], tuple[Tensor, Physics]]
"""The measurement and physics for a window's values, and for which of them are known."""


@dataclass(frozen=True)
class Economy:
    """Tiles that are like a window get as many cycles as it needed, with no further one to check them."""

    method: CyclicEquilibrium
    cycles: int | None = None
    residual: float = 0.0  # the window's, after those cycles
    known_share: float = 1.0  # of the window's pixels

    @classmethod
    def of(cls, method: CyclicEquilibrium, item: np.ndarray, marks: np.ndarray, count: int, problem: Problem) -> Self:
        """For `count` items like this (1, sample, *space) one."""
        if item.ndim == 5:
            method = method.in_cycles(method.solver.max_steps, VOLUME_TOLERANCE)
        known = cut(marks, window := _window(item)) == Validity.MEASURED
        is_worth_it = count * item.size > WORTH_A_WINDOW * known.size and known.any()
        found = method.fewest_cycles(*problem(cut(item, window), known, window)) if is_worth_it else None
        return cls(method, *found, float(known.mean())) if found else cls(method)

    def solve(self, y: Tensor, physics: Physics, known: np.ndarray) -> Result:
        if self.cycles is None or known.mean() < self.known_share - LIKE_SHARE:
            return self.method.solve(y, physics, record_energy=False)
        result = self.method.in_cycles(self.cycles).solve(y, physics, record_energy=False)
        return replace(result, residual=[self.residual] * len(y))


def _window(item: np.ndarray) -> Tile:
    """Where an image has most detail, or the middle of a volume."""
    if len(shape := item.shape[2:]) == 3:
        place = [central([n], side)[0] for n, side in zip(shape, VOLUME_SAMPLE_SHAPE, strict=True)]
    else:
        place = list(most_edges(item[0, 0], WINDOW))
    return tuple(Span(part.start, min(part.stop, n), 0, 0, n) for part, n in zip(place, shape, strict=True))
