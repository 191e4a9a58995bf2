"""The parts of a large array that stand for it."""

from collections.abc import Sequence

import numpy as np


def central(shape: Sequence[int], side: int) -> tuple[slice, ...]:
    """At most `side` along each axis."""
    return tuple(slice(max(n - side, 0) // 2, (n + side) // 2) for n in shape)


def spread(numbers: np.ndarray, count: int) -> list[int]:
    """Up to `count` of them, evenly apart."""
    places = np.unique(((np.arange(count) + 0.5) / count * len(numbers)).astype(int))
    return numbers[places].tolist() if len(numbers) else []
