"""Pixels that say nothing of the scene, or less than they seem to, and what an instrument added to them.

Each module here is one finding, and needs no other entry than its sentence in `notes`. It has `mark(pixels)`, which
marks or mends one channel and gives its notes, and an `ORDER`: later findings do not see what earlier ones marked.
"""

import pkgutil
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache
from importlib import import_module
from types import ModuleType
from typing import NamedTuple

import numpy as np

from recon.errors import ReconError
from recon.files import Picture
from recon.measurement.base import Faults, Validity, known_values
from recon.measurement.layout import Layout
from recon.measurement.stated import Stated
from recon.notes import Note

MENDING = ("stripes", "interference", "scan_shift")  # the findings that change values


@dataclass(frozen=True)
class Pixels:
    """One channel, as (item, sample, *space), in the file's units."""

    values: np.ndarray
    validity: np.ndarray
    kernel: np.ndarray | None
    stated: Stated
    no_data: float | None = None  # as the file's tags have it

    def planes(self) -> Iterator["Pixels"]:
        """Views of each 2-D plane that has a measured value."""
        places = (place for place in np.ndindex(self.values.shape[:-2]) if not self.validity[place].all())
        return (replace(self, values=self.values[place], validity=self.validity[place]) for place in places)

    def known(self) -> np.ndarray:
        return known_values(self.values, self.validity)

    def mark(self, where: np.ndarray, validity: Validity) -> int:
        """Those that still count as measured. Gives their number."""
        fresh = where & (self.validity == Validity.MEASURED)
        self.validity[fresh] = validity
        return int(fresh.sum())


class Marked(NamedTuple):
    values: np.ndarray
    validity: np.ndarray
    notes: list[Note]  # one for each kind that was found
    faults: Faults


def counted(**counts: int) -> list[Note]:
    """A note for each code that has a count."""
    return [Note(code, {"count": count}) for code, count in counts.items() if count]


def merged(notes: Sequence[Note]) -> list[Note]:
    """With the counts of one code added up."""
    totals = Counter[str]()
    for note in notes:
        totals[note.code] += note.values.get("count", 0)
    return [*dict.fromkeys(Note(n.code, n.values | {"count": totals[n.code]}) if totals[n.code] else n for n in notes)]


@cache
def _findings() -> list[ModuleType]:
    modules = (import_module(f"{__name__}.{module.name}") for module in pkgutil.iter_modules(__path__))
    return sorted(modules, key=lambda module: module.ORDER)


def marked(
    picture: Picture, layout: Layout, kernels: Sequence[np.ndarray | None], mask: np.ndarray | None, stated: Stated
) -> Marked:
    """`kernels` has one for each channel."""
    # Integers of up to 16 bits are exact in float32; wider data may sit on a large pedestal.
    values = picture.pixels.astype(np.float32 if picture.pixels.itemsize <= 2 else np.float64)
    is_finite = np.isfinite(values)
    values[~is_finite] = np.nan
    notes = counted(not_finite=values.size - int(is_finite.sum()))
    is_known = is_finite if mask is None else _masked(is_finite, picture.axes, mask)
    values, validity = layout.arrange(values), layout.arrange(~is_known).astype(np.uint8, order="C")
    if picture.alpha is not None and picture.alpha.any() and not picture.alpha.all():
        is_clear = picture.alpha == 0
        notes += counted(transparent=int(is_clear.sum()))
        is_clear = np.expand_dims(is_clear, picture.axes.index("S")) if "S" in picture.axes else is_clear
        validity[layout.arrange(np.broadcast_to(is_clear, is_known.shape))] = Validity.BLANK
    for channel, marks, kernel in zip(values, validity, kernels, strict=True):
        for finding in _findings():
            if not marks.all():
                notes += finding.mark(Pixels(channel, marks, kernel, stated, picture.metadata.no_data))
    subtracted = np.broadcast_to(np.float32(0), is_known.shape)
    if any(note.topic in MENDING for note in notes):
        subtracted = np.nan_to_num(picture.pixels - layout.restore_order(values)).astype(np.float32)
    return Marked(values, validity, merged(notes), Faults(layout.restore_order(validity), subtracted))


def _masked(is_known: np.ndarray, axes: str, mask: np.ndarray) -> np.ndarray:
    """A 2-D mask serves every slice. A larger one serves every colour, or has the colours before its rows."""
    order = [axes.index(axis) for axis in "SYX" if axis in axes]
    for places in ([0, -2, -1], [-3, -2, -1]):
        view = np.moveaxis(is_known, order, places[-len(order) :])
        if view.shape[-mask.ndim :] == mask.shape:
            view &= mask
            return is_known
    raise ReconError(f"The mask has shape {mask.shape} and the image {is_known.shape}. Give them the same size.")
