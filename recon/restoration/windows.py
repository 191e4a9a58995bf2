"""The parts of a large array that stand for it."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

CELL = 8  # pixels that are averaged before edges are looked for, against noise


def central(shape: Sequence[int], side: int) -> tuple[slice, ...]:
    """At most `side` along each axis."""
    return tuple(slice(max(n - side, 0) // 2, (n + side) // 2) for n in shape)


def spread(numbers: np.ndarray, count: int) -> list[int]:
    """Up to `count` of them, evenly apart."""
    places = np.unique(((np.arange(count) + 0.5) / count * len(numbers)).astype(int))
    return numbers[places].tolist() if len(numbers) else []


def most_edges(plane: np.ndarray, side: int) -> tuple[slice, ...]:
    """The window with the most, in the direction that has fewer."""
    if max(plane.shape) <= side or min(plane.shape) < 2 * CELL:
        return central(plane.shape, side)
    rows, columns = (n // CELL for n in plane.shape)
    coarse = plane[: rows * CELL, : columns * CELL].reshape(rows, CELL, columns, CELL).mean((1, 3))
    cells = [min(side // CELL, n) for n in coarse.shape]
    edges = (ndimage.uniform_filter(np.abs(np.nan_to_num(g)), cells, mode="constant") for g in np.gradient(coarse))
    centre = np.unravel_index(np.minimum(*edges).argmax(), coarse.shape)
    top, left = (
        int(np.clip(c * CELL - side // 2, 0, max(n - side, 0))) for c, n in zip(centre, plane.shape, strict=True)
    )
    return slice(top, top + side), slice(left, left + side)
