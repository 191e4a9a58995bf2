"""Rows that were scanned in the other direction, and lie beside their place. The even rows stay."""

import numpy as np
from scipy import fft

from recon.estimation.scan_lines import odd_row_shift
from recon.measurement.base import Validity
from recon.measurement.findings import Pixels
from recon.notes import Note

ORDER = 45  # after outliers and clipped values are known, which a shift would smear
WHOLE = 0.15  # pixels: a shift so near a whole number is taken for it, which leaves the values as they are


def mark(pixels: Pixels) -> list[Note]:
    shift = pixels.stated.scan_shift
    if shift == "auto":
        shift = odd_row_shift(pixels.known())
        shift = round(shift) if abs(shift - round(shift)) < WHOLE else shift
    if not shift:
        return []
    for plane in pixels.planes():
        values, validity, width = plane.values[1::2], plane.validity[1::2], plane.values.shape[1]
        sources = np.arange(width) + round(shift)
        moved = _moved(plane.known()[1::2], shift - round(shift))
        moved, marks = (rows[:, sources.clip(0, width - 1)] for rows in (np.where(validity, values, moved), validity))
        marks[:, (sources < 0) | (sources >= width)] = Validity.MISSING
        is_data = validity != Validity.BLANK
        values[is_data] = moved[is_data]
        validity[is_data] = np.where(marks == Validity.BLANK, Validity.MISSING, marks)[is_data]
    return [Note("scan_shift", {"shift": shift})]


def _moved(rows: np.ndarray, fraction: float) -> np.ndarray:
    """To the left, by its spectrum, so that white noise stays white."""
    if not fraction:
        return rows
    places, filled = np.arange(rows.shape[1]), np.nan_to_num(rows)
    for row, known in zip(filled, np.isfinite(rows), strict=True):
        if known.any():
            row[~known] = np.interp(places[~known], places[known], row[known])
    spectrum = fft.rfft(np.hstack([filled, filled[:, ::-1]]))
    return fft.irfft(spectrum * np.exp(2j * np.pi * fraction * fft.rfftfreq(2 * len(places))))[:, : len(places)]
