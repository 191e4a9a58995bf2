"""How many cycles of `deq` an image gets when no method was named: only those that change something."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from deepinv.physics import LinearPhysics
from torch import Tensor

from recon.measurement.base import Validity
from recon.methods import CyclicEquilibrium, Method, Result
from recon.regions import VOLUME_SAMPLE_SHAPE, Region, central, most_edges

WINDOW = 96  # pixels a side, where the image has most detail, and so settles last
WORTH_A_WINDOW = 4  # times its size: a smaller image is solved to the tolerance
LIKE_SHARE = 0.01  # so is a tile that lacks this many more of its pixels than the window
VOLUME_TOLERANCE = 0.05  # a volume's cycles are dear, and later ones gained nothing where there was a truth

Problem = Callable[[np.ndarray, np.ndarray, Region], tuple[Tensor, LinearPhysics]]
"""The measurement and physics for a region's values, and for which of them are known."""


@dataclass(frozen=True)
class Economy:
    """Tiles that are like a window get as many cycles as it needed, with no further one to check them."""

    method: Method
    shortened: Method | None = None
    residual: float = 0.0  # the window's, after those cycles
    known_share: float = 1.0  # of the window's pixels

    @classmethod
    def of(cls, method: Method, item: np.ndarray, marks: np.ndarray, count: int, problem: Problem) -> Self:
        """For `count` items like this (1, sample, *space) one."""
        assert isinstance(method, CyclicEquilibrium)
        window = most_edges(item[0, 0], WINDOW) if item.ndim == 4 else central(item.shape[2:], VOLUME_SAMPLE_SHAPE)
        method = method.in_cycles(method.solver.max_steps, VOLUME_TOLERANCE) if window.is_volume else method
        known = window.cut(marks) == Validity.MEASURED
        is_worth_it = count * item.size > WORTH_A_WINDOW * known.size and known.any()
        if not (found := is_worth_it and method.fewest_cycles(*problem(window.cut(item), known, window))):
            return cls(method)
        return cls(method, method.in_cycles(found[0]), found[1], float(known.mean()))

    def solve(self, y: Tensor, physics: LinearPhysics, known: np.ndarray) -> Result:
        if self.shortened is None or known.mean() < self.known_share - LIKE_SHARE:
            return self.method.solve(y, physics, record_energy=False)
        return replace(self.shortened.solve(y, physics, record_energy=False), residual=[self.residual] * len(y))
