"""Offsets that a detector added: one for each row or column, and interference."""

import numpy as np

from recon.estimation.offsets import column_offsets, interference
from recon.measurement.base import Validity
from recon.measurement.findings import Pixels
from recon.notes import Note

ORDER = 60


def mark(pixels: Pixels) -> list[Note]:
    notes = []
    for plane in pixels.planes() if pixels.stated.stripes else ():
        if (wave := interference(plane.known())) is not None:
            notes.append(Note("interference"))
            _subtract(plane, wave)
        if (columns := column_offsets(plane.known())) is not None:
            notes.append(Note("stripes", {"lines": "columns"}))
            _subtract(plane, columns)
        if (rows := column_offsets(plane.known().T)) is not None:
            notes.append(Note("stripes", {"lines": "rows"}))
            _subtract(plane, rows[:, None])
    return notes


def _subtract(plane: Pixels, pattern: np.ndarray) -> None:
    np.subtract(plane.values, pattern, out=plane.values, where=plane.validity != Validity.BLANK)
