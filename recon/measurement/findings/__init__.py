"""Pixels that say nothing of the scene, or less than they seem to.

Each module here is one finding, and needs no other entry than its sentence in `notes`. It has `mark(pixels)`, which
marks one channel and gives a count for each code, and an `ORDER`: later findings do not see what earlier ones marked.
"""

import pkgutil
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from importlib import import_module
from types import ModuleType

import numpy as np

from recon.errors import ReconError
from recon.files import Picture
from recon.measurement.base import Validity, known_values
from recon.measurement.layout import Layout
from recon.measurement.stated import Stated
from recon.notes import Note


@dataclass(frozen=True)
class Pixels:
    """One channel, as (item, sample, *space), in the file's units."""

    values: np.ndarray
    validity: np.ndarray
    kernel: np.ndarray | None
    stated: Stated

    def known(self) -> np.ndarray:
        return known_values(self.values, self.validity)

    def mark(self, where: np.ndarray, validity: Validity) -> int:
        """Those that still count as measured. Gives their number."""
        fresh = where & (self.validity == Validity.MEASURED)
        self.validity[fresh] = validity
        return int(fresh.sum())


@cache
def _findings() -> list[ModuleType]:
    modules = (import_module(f"{__name__}.{module.name}") for module in pkgutil.iter_modules(__path__))
    return sorted(modules, key=lambda module: module.ORDER)


def marked(
    picture: Picture, layout: Layout, kernels: Sequence[np.ndarray | None], mask: np.ndarray | None, stated: Stated
) -> tuple[np.ndarray, np.ndarray, list[Note]]:
    """The values and their validity, with a note for each kind that was found. `kernels` has one for each channel."""
    # Integers of up to 16 bits are exact in float32; wider data may sit on a large pedestal.
    values = picture.pixels.astype(np.float32 if picture.pixels.itemsize <= 2 else np.float64)
    is_finite = np.isfinite(values)
    values[~is_finite] = np.nan
    counts = Counter(not_finite=values.size - int(is_finite.sum()))
    is_known = is_finite if mask is None else _masked(is_finite, picture.axes, mask)
    values, validity = layout.arrange(values), layout.arrange(~is_known).astype(np.uint8, order="C")
    if picture.alpha is not None and picture.alpha.any() and not picture.alpha.all():
        is_clear = picture.alpha == 0
        counts["transparent"] = int(is_clear.sum())
        is_clear = np.expand_dims(is_clear, picture.axes.index("S")) if "S" in picture.axes else is_clear
        validity[layout.arrange(np.broadcast_to(is_clear, is_known.shape))] = Validity.BLANK
    for channel, marks, kernel in zip(values, validity, kernels, strict=True):
        for finding in _findings():
            if not marks.all():
                counts += Counter(finding.mark(Pixels(channel, marks, kernel, stated)))
    return values, validity, [Note(code, {"count": count}) for code, count in counts.items() if count]


def _masked(is_known: np.ndarray, axes: str, mask: np.ndarray) -> np.ndarray:
    """A 2-D mask serves every slice. A larger one serves every colour, or has the colours before its rows."""
    order = [axes.index(axis) for axis in "SYX" if axis in axes]
    for places in ([0, -2, -1], [-3, -2, -1]):
        view = np.moveaxis(is_known, order, places[-len(order) :])
        if view.shape[-mask.ndim :] == mask.shape:
            view &= mask
            return is_known
    raise ReconError(f"The mask has shape {mask.shape} and the image {is_known.shape}. Give them the same size.")
