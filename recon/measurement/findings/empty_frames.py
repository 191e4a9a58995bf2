"""Blurred frames with no known value. They are solved apart, so no neighbour can fill one in."""

from recon.measurement.base import Validity
from recon.measurement.findings import Pixels, counted
from recon.notes import Note

ORDER = 20


def mark(pixels: Pixels) -> list[Note]:
    if pixels.kernel is None or pixels.values.ndim != 4:
        return []
    is_empty = pixels.validity.all((1, 2, 3)) & ~(pixels.validity == Validity.BLANK).all((1, 2, 3))
    pixels.validity[is_empty] = Validity.BLANK
    return counted(empty=int(is_empty.sum()))
