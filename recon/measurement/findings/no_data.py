"""A fill value, which stands for no measurement: one that the file's tags name, or that lies far from all the data."""

import numpy as np
from scipy import ndimage

from recon.measurement.base import Validity
from recon.measurement.findings import Pixels
from recon.notes import Note

ORDER = 5
# The gap between it and the data, over their range. Light can rise steeply, but does not fall below zero.
LEAST_GAP_BELOW, LEAST_GAP_ABOVE = 0.2, 3.0
ABSURD = 1e3  # such a gap needs no other proof
FEWEST, FEWEST_LEVELS = 30, 16  # values of it, or they are hot pixels; and others, or it is a tone of a drawing


def mark(pixels: Pixels) -> list[Note]:
    stated = pixels.stated.no_data
    if stated is False:
        return []
    fill = pixels.no_data if stated == "auto" else stated
    fills = fill_values(pixels.known()) if fill is None else [fill]
    counts = {fill: pixels.mark(_equal(pixels.values, fill), Validity.BLANK) for fill in fills}
    return [Note("no_data", {"count": count, "value": fill}) for fill, count in counts.items() if count]


def _equal(values: np.ndarray, fill: float) -> np.ndarray:
    """A tag or a key spells a float32's value in fewer digits than it has."""
    with np.errstate(over="ignore"):
        return np.isclose(values, fill, rtol=1e-6 * (fill != round(fill) or abs(fill) > 1e18), atol=0)


def fill_values(values: np.ndarray) -> list[float]:
    """The lowest and the highest value, where they are no data. NaN is missing."""
    low, high, fills = float(np.nanmin(values)), float(np.nanmax(values)), []
    inner = values[(values > low) & (values < high)]
    if (levels := len(np.unique(inner[:: max(1, len(inner) // 1000)]))) < 2:
        return []
    least, most = float(inner.min()), float(inner.max())
    for value, gap in ((low, (least - low) / (most - least)), (high, (high - most) / (most - least))):
        is_far = gap > LEAST_GAP_ABOVE if value == high else gap > LEAST_GAP_BELOW and value < 0
        if gap > ABSURD or (is_far and (value < 0 or levels >= FEWEST_LEVELS) and _fills_an_area(values == value)):
            fills.append(value)
    return fills


def _fills_an_area(where: np.ndarray) -> bool:
    return bool(ndimage.minimum_filter(where, 2, axes=(-2, -1)).sum() >= FEWEST)
