"""Offsets that a detector added: one for each row or column, and interference."""

import numpy as np

from recon.estimation.outliers import lit_neighbours
from recon.measurement.base import Validity
from recon.measurement.findings import Pixels
from recon.notes import Note
from recon.physics.offsets import PATTERNS

ORDER = 60


def mark(pixels: Pixels) -> list[Note]:
    notes, is_blurred = [], lit_neighbours(pixels.kernel) > 2
    for plane in pixels.planes() if pixels.stated.stripes else ():
        for name, find in PATTERNS.items():
            if (pattern := find(plane.known(), is_blurred)) is not None:
                notes.append(Note("interference") if name == "sinusoid" else Note("stripes", {"lines": name}))
                np.subtract(plane.values, pattern, out=plane.values, where=plane.validity != Validity.BLANK)
    return notes
