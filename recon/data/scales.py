"""One white level for a whole set of files."""

from collections.abc import Sequence
from typing import TypeVar

import numpy as np

from recon.files.lazy import LazyImage
from recon.regions import evenly_spaced

CAMERA_DEPTHS = (10, 12, 14, 16, 32, 64)  # bits
MOST_READ = 64  # files, or planes. Nothing is clipped, so a brighter one that was not read does no harm
UNIT_RANGE = (0.1, 1.5)  # floats whose largest value is in it have white at 1

T = TypeVar("T")


def some_of(things: Sequence[T], count: int = MOST_READ) -> list[T]:
    return evenly_spaced(things, count, with_ends=True)


def is_wide(dtype: np.dtype) -> bool:
    return dtype.itemsize > 1


def common_peak_value(stacks: Sequence[LazyImage]) -> float:
    """Cameras store 10 to 14 bits in 16, and floats come in any unit."""
    integers = all(stack.dtype.kind in "iu" for stack in stacks)
    full_scale = max(stack.about.white or np.iinfo(stack.dtype).max for stack in stacks) if integers else np.inf
    if full_scale <= 255:
        return float(full_scale)
    stacks = some_of(stacks)
    planes = (stack.read(i) for stack in stacks for i in some_of(range(stack.count), MOST_READ // len(stacks)))
    brightest = max(float(np.abs(plane[np.isfinite(plane)] * 1.0).max(initial=0)) for plane in planes)
    if integers:
        return float(min(full_scale, next(2**bits - 1 for bits in CAMERA_DEPTHS if brightest <= 2**bits - 1)))
    return 1.0 if UNIT_RANGE[0] <= brightest <= UNIT_RANGE[1] else brightest or 1.0
