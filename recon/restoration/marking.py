"""Finding the pixels that say nothing of the scene, or less than they seem to."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from recon.errors import ReconError
from recon.files import Picture
from recon.restoration.findings.saturation import clipping_level
from recon.restoration.findings.spikes import is_spread, spikes
from recon.restoration.findings.zero_fill import dropped_frames, filled_border
from recon.restoration.layout import Layout
from recon.restoration.settings import Settings
from recon.restoration.validity import Pixels, Validity

# Each kind of pixel that says nothing or less than it seems to, and what the user is told of their number.
SENTENCES = {
    "not_finite": "{} values were NaN or infinite; they were treated as missing.",
    "dropped": "{} of the frames held only zeros; those were left out, and stay zero. zero_fill=false keeps them in.",
    "empty": "{} of the frames had no known value; those were left out, and their NaNs became zeros.",
    "transparent": "{} pixels are transparent; they were left out, and stay as they are.",
    "zero_fill": "{} values are zeros that fill the frame out; they were left out, and stay zero. "
    "zero_fill=false takes them for black.",
    "bad_pixels": "{} pixels were hot or dead; they were filled in. bad_pixels=false keeps them.",
    "saturation": "{} values were clipped at the top; they were taken as lower bounds. "
    "saturation=false takes them as they are.",
}


def marked_pixels(
    picture: Picture, layout: Layout, kernels: Sequence[np.ndarray | None], mask: np.ndarray | None, settings: Settings
) -> tuple[Pixels, dict[str, str]]:
    """With a sentence for each kind that was found. `kernels` has one for each channel."""
    # Integers of up to 16 bits are exact in float32; wider data may sit on a large pedestal.
    values = picture.pixels.astype(np.float32 if picture.pixels.itemsize <= 2 else np.float64)
    is_finite = np.isfinite(values)
    values[~is_finite] = np.nan
    counts = Counter(not_finite=values.size - int(is_finite.sum()))
    is_known = is_finite if mask is None else _masked(is_finite, picture.axes, mask)
    pixels = Pixels(layout.arrange(values), layout.arrange(~is_known).astype(np.uint8, order="C"))
    if picture.alpha is not None and picture.alpha.any() and not picture.alpha.all():
        is_clear = picture.alpha == 0
        counts["transparent"] = int(is_clear.sum())
        is_clear = np.expand_dims(is_clear, picture.axes.index("S")) if "S" in picture.axes else is_clear
        pixels.validity[layout.arrange(np.broadcast_to(is_clear, values.shape))] = Validity.BLANK
    for number, kernel in enumerate(kernels):
        counts += _mark_invalid(pixels, number, kernel, settings)
    return pixels, {name: SENTENCES[name].format(count) for name, count in counts.items() if count}


def _masked(is_known: np.ndarray, axes: str, mask: np.ndarray) -> np.ndarray:
    """A 2-D mask serves every slice."""
    order = [axes.index(axis) for axis in "SYX" if axis in axes]
    view = np.moveaxis(is_known, order, [0, -2, -1][-len(order) :])
    if view.shape[-mask.ndim :] != mask.shape:
        raise ReconError(f"The mask has shape {mask.shape} and the image {is_known.shape}. Give them the same size.")
    view &= mask
    return is_known


def _mark_invalid(pixels: Pixels, channel: int, kernel: np.ndarray | None, settings: Settings) -> Counter[str]:
    """Fill in a channel's validity, and count what was found."""
    values, validity, counts = pixels.values[channel], pixels.validity[channel], Counter[str]()

    def mark(name: str, place: tuple[int, ...], where: np.ndarray, kind: Validity) -> None:
        fresh = where & (validity[place] == Validity.MEASURED)
        validity[place][fresh] = kind
        counts[name] += int(fresh.sum())

    if settings.zero_fill is True:
        mark("zero_fill", (), values == 0, Validity.BLANK)
    elif settings.zero_fill:
        # A volume's slices are frames too.
        frames, marks = (array.reshape(-1, values.shape[1], *values.shape[-2:]) for array in (values, validity))
        dropped = dropped_frames(frames)
        marks[dropped], counts["dropped"] = Validity.BLANK, int(dropped.sum())
        for frame, own in zip(frames, marks, strict=True):
            if not own.all() and (border := filled_border(frame)) is not None:
                counts["zero_fill"] += int((own[:, border] == Validity.MEASURED).sum())
                own[:, border] = Validity.BLANK
    if validity.all():
        return counts
    if kernel is not None and values.ndim == 4:  # blurred planes are solved apart, so no neighbour can fill one in
        is_empty = validity.all((1, 2, 3)) & ~(validity == Validity.BLANK).all((1, 2, 3))
        validity[is_empty], counts["empty"] = Validity.BLANK, int(is_empty.sum())
    if settings.bad_pixels:
        known, spread = pixels.known(channel), is_spread(kernel)
        for place in np.ndindex(values.shape[:-2]):
            mark("bad_pixels", place, spikes(known[place], spread=spread), Validity.MISSING)
    level = None if settings.saturation == "auto" else settings.saturation
    if level is None and kernel is not None and kernel.min() >= 0:  # without blur, a clipped value harms no other
        level = clipping_level(pixels.known(channel))
    if level:
        mark("saturation", (), values >= level, Validity.AT_LEAST)
    return counts
