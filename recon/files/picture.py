"""An image in memory, with what it takes to write it back as it came."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from recon.errors import ReconError
from recon.files.metadata import Metadata
from recon.notes import Note

DEFAULT_KEY = "image"  # in a format that names its arrays
FEWEST_EXTREMES = 0.1  # of an alpha channel's values


@dataclass(frozen=True)
class Picture:
    """Pixels in the file's own units and type.

    Args:
        pixels: The array.
        axes: A letter for each axis, as tifffile has them: Y and X, S for the samples of a colour, and Z, T, C or Q
            (unnamed) for the rest.
        alpha: It has the same axes without S.
        white: The largest value that the file could hold, if below the type's.
        header: What only the format that it came in can write again.
        notes: What the reader has to tell the user.
        metadata: What any format may keep, such as the voxel size.
        zoom: It has this many times the rows and columns that `header` speaks of.
    """

    pixels: np.ndarray
    axes: str
    alpha: np.ndarray | None = None
    white: int | None = None
    header: dict[str, Any] = field(default_factory=dict)
    notes: tuple[Note, ...] = ()
    metadata: Metadata = field(default_factory=Metadata)
    zoom: int = 1

    @property
    def full_scale(self) -> float:
        """The white level: the range of an integer type, or 1."""
        return float(self.white or (np.iinfo(self.pixels.dtype).max if self.pixels.dtype.kind in "iu" else 1))

    def planes(self) -> np.ndarray:
        """The pixels as (everything else, S, Y, X)."""
        pixels, axes = (self.pixels, self.axes) if "S" in self.axes else (self.pixels[None], "S" + self.axes)
        moved = np.moveaxis(pixels, [axes.index(axis) for axis in "SYX"], [-3, -2, -1])
        return moved.reshape(-1, *moved.shape[-3:])

    def interleaved(self) -> tuple[np.ndarray, str]:
        """The pixels with S last and alpha as its last sample, and their axes."""
        if "S" not in self.axes and self.alpha is None:
            return self.pixels, self.axes
        pixels = np.moveaxis(self.pixels, self.axes.index("S"), -1) if "S" in self.axes else self.pixels[..., None]
        if self.alpha is not None:
            pixels = np.concatenate([pixels, self.alpha[..., None]], axis=-1)
        return pixels, self.axes.replace("S", "") + "S"

    def flat_image(self, kind: str, types: Sequence[str]) -> np.ndarray:
        """`interleaved`, for a format that holds one grey or RGB image.

        Args:
            kind: The format's name, for errors.
            types: The names of the NumPy types that it can hold.
        """
        count, samples = self.planes().shape[:2]
        if count > 1 or samples not in (1, 3):
            raise ReconError(f"{kind} cannot hold an array of shape {self.pixels.shape}. Write a .tif or .npy.")
        if self.pixels.dtype.name not in types:
            raise ReconError(
                f"{kind} cannot hold {self.pixels.dtype.name} pixels. Write a .tif, or set dtype={types[-1]}."
            )
        pixels, axes = self.interleaved()
        return pixels.reshape([n for n, axis in zip(pixels.shape, axes, strict=True) if axis in "YXS"])


def without_bit_depth(header: dict[str, Any]) -> dict[str, Any]:
    """The header for pixels of another type, which must not be packed into the source's few bits."""
    return {key: value for key, value in header.items() if key not in ("png_bits", "bilevel")}


def fits_shape(axes: str, shape: Sequence[int]) -> bool:
    """Whether it has a letter for each axis, with one each for the rows and the columns."""
    is_plain = len(axes) == len(shape) and axes.isascii() and axes.isalpha() and axes.isupper()
    return is_plain and axes.count("Y") == axes.count("X") == 1 >= axes.count("S")


def renamed_axes(axes: str, kind: str, also: str = "") -> str:
    """For a format that has only T, C, Z, Y, X and `also`. Others become depth, time and channel, innermost first."""
    names, free = list(axes), [axis for axis in "ZTC" if axis not in axes]
    for i in reversed(range(len(axes))):
        if axes[i] not in "TCZYX" + also or axes[i] in axes[i + 1 :]:
            if not free:
                raise ReconError(f"{kind} cannot hold the axes {axes}. Write a .h5.")
            names[i] = free.pop(0)
    return "".join(names)


def from_instrument(pixels: np.ndarray, axes: str, metadata: Metadata, **fields: Any) -> Picture:
    """Without the axes of length 1, and with Q for those that only its maker has."""
    kept = [i for i, axis in enumerate(axes) if axis in "YX" or pixels.shape[i] > 1]
    pixels = pixels.reshape([pixels.shape[i] for i in kept])
    axes = "".join(axes[i] if axes[i] in "TCZYXS" else "Q" for i in kept)
    if not fits_shape(axes, pixels.shape):
        raise ReconError(f"its axes are {axes}, without rows and columns. Choose an image.")
    count = pixels.shape[axes.index("C")] if "C" in axes else 1
    metadata = metadata if len(metadata.channels) == count else replace(metadata, channels=())
    return from_samples(
        pixels, axes, alpha="S" in axes and pixels.shape[axes.index("S")] == 4, metadata=metadata, **fields
    )


def from_samples(pixels: np.ndarray, axes: str, *, alpha: bool, **fields: Any) -> Picture:
    """A picture from pixels whose last sample may be alpha."""
    opacity = None
    if "S" in axes:
        axis = axes.index("S")
        if alpha:
            opacity, pixels = pixels.take(-1, axis), np.delete(pixels, -1, axis)
        if pixels.shape[axis] == 1:
            pixels, axes = pixels.squeeze(axis), axes.replace("S", "")
    return Picture(pixels, axes, opacity, **fields)


def from_array(array: np.ndarray, **fields: Any) -> Picture:
    """A picture from an array that does not name its axes. A short last axis is taken for colour."""
    if array.dtype.kind not in "biufc":
        raise ReconError(f"it holds {array.dtype} values, not numbers. Save a numeric array.")
    array = np.atleast_2d(array.astype(np.uint8) if array.dtype.kind == "b" else array)
    colour = array.ndim > 2 and array.shape[-1] <= 4 < min(array.shape[-3:-1])
    return Picture(array, ("YXS" if colour else "YX").rjust(array.ndim, "Q"), **fields)


def with_alpha(picture: Picture) -> Picture:
    """For an array, which cannot say so: a fourth sample is opacity if it reaches white, as in RGBA, and no more."""
    if picture.alpha is not None or picture.axes[-1] != "S" or picture.pixels.shape[-1] != 4:
        return picture
    last = picture.pixels[..., 3]
    # A fourth band of an instrument has noise, and so few values that are exactly black or white.
    if last.min() < 0 or last.max() != picture.full_scale or np.isin(last, (0, last.max())).mean() < FEWEST_EXTREMES:
        return picture
    return replace(picture, pixels=picture.pixels[..., :3], alpha=last, notes=(*picture.notes, Note("opacity")))


def upright(picture: Picture, orientation: int) -> Picture:
    """Apply an EXIF or TIFF orientation, as a viewer does."""

    def turn(array: np.ndarray, axes: str) -> np.ndarray:
        y, x = axes.index("Y"), axes.index("X")
        flips = {2: [x], 3: [x, y], 4: [y], 6: [x], 7: [x, y], 8: [y]}.get(orientation, [])
        return np.flip(array.swapaxes(y, x) if 5 <= orientation <= 8 else array, tuple(flips))

    alpha = None if picture.alpha is None else turn(picture.alpha, picture.axes.replace("S", ""))
    # The cell of a mosaic that comes to lie first depends on whether the sides are even.
    sides = [2 + picture.pixels.shape[picture.axes.index(axis)] % 2 for axis in "YX"]
    cell = turn(np.tile([[0, 1], [2, 3]], (2, 2))[: sides[0], : sides[1]], "YX")[:2, :2].ravel()
    mosaic, black = picture.metadata.mosaic, picture.metadata.black
    metadata = replace(
        picture.metadata,
        mosaic=mosaic and "".join(mosaic[i] for i in cell),
        black=tuple(black[i] for i in cell) if len(black) == len(cell) else black,
    )
    return replace(picture, pixels=turn(picture.pixels, picture.axes), alpha=alpha, metadata=metadata)
