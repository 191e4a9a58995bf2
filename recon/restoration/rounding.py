"""A result in the type of its file."""

from dataclasses import replace

import numpy as np

from recon.errors import unknown_name
from recon.files import Picture
from recon.files.picture import without_bit_depth
from recon.notes import Note

DTYPES = ("same", "uint8", "uint16", "float32", "float64")
MOST_CLIPPED = 0.1  # of a level, on average: to give back more would brighten what was not clipped


def require_dtype(name: str) -> None:
    if name not in DTYPES:
        raise unknown_name("dtype", str(name), DTYPES)


def whole_number_limits(source: Picture, dtype: str) -> tuple[float, float] | None:
    """The range of the result, if it is stored as integers in the source's own units."""
    if dtype == "same":
        return (np.iinfo(source.pixels.dtype).min, source.full_scale) if source.pixels.dtype.kind in "iu" else None
    return (0, np.iinfo(dtype).max) if np.dtype(dtype).kind == "u" and source.pixels.dtype.kind in "iu" else None


def stored(values: np.ndarray, source: Picture, dtype: str, deviation: float) -> tuple[Picture, list[Note]]:
    """`values` in place of the source's pixels, and what storing them lost. `deviation` is the noise removed."""
    target = source.pixels.dtype if dtype == "same" else np.dtype(dtype)
    template = source
    notes: list[Note] = []
    if target != source.pixels.dtype:
        header = without_bit_depth(source.header)
        template = replace(source, pixels=np.empty(0, target), white=None, header=header)
        if source.alpha is not None:  # opacity is a share of the type's range, whatever that is
            opacity = source.alpha / source.full_scale * template.full_scale
            template = replace(template, alpha=(opacity if target.kind == "f" else np.rint(opacity)).astype(target))
    if target.kind in "fc":
        return replace(template, pixels=values.astype(target, copy=False)), notes
    if source.pixels.dtype.kind == "f" and np.nanmax(np.abs(values)) <= 2:
        values, deviation = values * template.full_scale, deviation * template.full_scale
        notes.append(Note("rescaled", {"factor": template.full_scale, "dtype": target.name}))
    low, high = np.iinfo(target).min, template.full_scale
    if clipped := np.count_nonzero((values < low - 0.5) | (values > high + 0.5)):
        notes.append(Note("clipped", {"count": clipped, "size": values.size, "low": low, "high": high}))
    bits = 1 if template.header.get("bilevel") else template.header.get("png_bits", 8)
    step = 255 / (2**bits - 1)
    if deviation and np.ptp(values) and (deviation < 1.5 * step or np.ptp(values) < 32 * step):
        notes.append(Note("few_levels"))
    return replace(template, pixels=np.rint(np.nan_to_num(values)).clip(low, high).astype(target)), notes


def rounded_keeping_mean(images: np.ndarray, low: float, high: float) -> np.ndarray:
    """Whole numbers, with the threshold between two of them moved until each plane's mean is kept.

    Plain rounding would shift a dim, flat background.
    Values beyond the limits are left for whoever stores them to clip, and to count.
    """
    planes = [_rounded(plane, low, high) for plane in images.reshape(-1, *images.shape[-2:])]
    return np.where((images < low - 0.5) | (images > high + 0.5), images, np.reshape(planes, images.shape))


def _rounded(plane: np.ndarray, low: float, high: float) -> np.ndarray:
    clipped = plane.clip(low, high)
    below = np.floor(clipped)
    fractions = (clipped - below).ravel()
    count = round(float(plane.sum(dtype=np.float64) - below.sum(dtype=np.float64)))
    if abs(count - fractions.sum(dtype=np.float64)) > MOST_CLIPPED * len(fractions):
        count = round(float(fractions.sum(dtype=np.float64)))  # clipping took more than rounding should give back
    if count <= 0:
        return below
    threshold = np.partition(fractions, max(len(fractions) - count, 0))[max(len(fractions) - count, 0)]
    # A region of one value goes up or down as a whole, whichever is nearer.
    more, fewer = (np.count_nonzero(side) for side in (fractions >= threshold, fractions > threshold))
    up = fractions >= threshold if threshold > 0 and more - count < count - fewer else fractions > threshold
    return below + up.reshape(plane.shape)
