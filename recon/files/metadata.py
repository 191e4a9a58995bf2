"""What a file says about its pixels, in terms that no format owns."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

PREFIXES = {
    "femto": "f",
    "pico": "p",
    "nano": "n",
    "micro": "u",
    "milli": "m",
    "centi": "c",
    "deci": "d",
    "": "",
    "kilo": "k",
}
POWERS = dict(zip(PREFIXES, (-15, -12, -9, -6, -3, -2, -1, 0, 3), strict=True))
MICRO = ("µ", "μ", "\\u00B5")  # two code points, and ImageJ's escape


def _units(symbols: tuple[str, ...], words: tuple[str, ...], power: int) -> dict[str, float]:
    """Each spelling with an SI prefix, and its size in our unit, of which the base unit has 10 to the `power`."""
    sizes: dict[str, float] = {}
    for word, letter in PREFIXES.items():
        names = [start + symbol for start in (letter, *MICRO * (letter == "u")) for symbol in symbols]
        names += [word + name + plural for name in words for plural in ("", "s")]
        sizes |= dict.fromkeys(names, float(f"1e{POWERS[word] + power}"))
    return sizes


MICROMETRES = _units(("m",), ("meter", "metre"), 6) | {"micron": 1.0, "microns": 1.0}
MICROMETRES |= dict.fromkeys(("Å", "\N{ANGSTROM SIGN}", "\\u00C5", "angstrom"), 1e-4)
SECONDS = _units(("s", "sec"), ("second",), 0) | {"min": 60.0, "minute": 60.0, "d": 86_400.0, "day": 86_400.0}
SECONDS |= dict.fromkeys(("h", "hr", "hour"), 3600.0)
INCH = 25_400.0  # micrometres
LARGEST_PIXEL = 20.0  # micrometres; a picture's coarser resolution is meant for a printer
LEAST_STEP = 1e-7  # instruments write a zero, or next to it, for an axis that they did not scan


@dataclass(frozen=True)
class Metadata:
    voxel: dict[str, float] = field(default_factory=dict)  # in micrometres, for those of Z, Y and X that are stated
    interval: float | None = None  # between frames, in seconds
    channels: tuple[str, ...] = ()
    affine: np.ndarray | None = None  # from the index (x, y, z, 1) to millimetres right, anterior and superior
    icc: bytes | None = None
    exif: bytes | None = None  # of the image as it stands upright
    dpi: tuple[float, float] | None = None  # across and down
    palette: np.ndarray | None = None  # (3, levels) of 16 bits; it only tints the values for display
    inverted: bool = False  # the lowest value is displayed as white
    mosaic: str | None = None  # the filters of a 2 × 2 cell, such as RGGB
    others: tuple[str, ...] = ()  # a phrase for each further thing that the file holds
    no_data: float | None = None  # the value that stands for no measurement
    black: tuple[float, ...] = ()  # a sensor's value in the dark: one, or one for each place of the mosaic's cell
    saturated: float | None = None  # and its largest

    def lacking_in(self, copy: "Metadata") -> list[str]:
        """A phrase for each thing that `copy` has lost."""
        sizes = [a for a, step in self.voxel.items() if not math.isclose(step, copy.voxel.get(a, 0), rel_tol=1e-3)]
        lost = {
            f"the voxel size along {', '.join(sizes)}": sizes,
            "the time between frames": self.interval
            and not math.isclose(self.interval, copy.interval or 0, rel_tol=1e-3),
            "the channel names": self.channels and self.channels != copy.channels,
            "the orientation and position": self.affine is not None and not _is_same_affine(self.affine, copy.affine),
            "the colour profile": self.icc and self.icc != copy.icc,
            "the EXIF data": _exif_parts(self.exif) - _exif_parts(copy.exif),
            "the look-up table": (self.palette is not None and copy.palette is None) or self.inverted > copy.inverted,
            f"the mosaic's pattern ({self.mosaic})": self.mosaic and self.mosaic != copy.mosaic,
            "the black and white levels": (self.black and self.black != copy.black)
            or (self.saturated and not copy.saturated),
            "the resolution for printing": self.dpi and not copy.dpi,
            "the tag that names its fill value": self.no_data is not None and copy.no_data is None,
        } | {other: other not in copy.others for other in self.others}
        return [phrase for phrase, is_lost in lost.items() if is_lost]

    def finer(self, factor: int) -> Self:
        """Of the same field of view, with `factor` times the rows and columns."""
        return replace(
            self,
            voxel={axis: step / (1 if axis == "Z" else factor) for axis, step in self.voxel.items()},
            affine=None if self.affine is None else self.affine @ finer_grid(factor),
            dpi=self.dpi and (self.dpi[0] * factor, self.dpi[1] * factor),
            mosaic=None,
            black=self.black if len(set(self.black)) == 1 else (),
        )


def _is_same_affine(affine: np.ndarray, copy: np.ndarray | None) -> bool:
    return copy is not None and np.allclose(affine, copy, 1e-4, 1e-4 * np.abs(affine[:3, :3]).max())


def _exif_parts(block: bytes | None) -> set[int]:
    if not block:
        return set()
    from recon.files.exif import parsed, portable

    return set(portable(parsed(block)))


def finer_grid(factor: int) -> np.ndarray:
    """From the index (x, y, z, 1) of a grid that is `factor` times as fine in x and y, to the coarse one's."""
    matrix = np.diag([1 / factor, 1 / factor, 1, 1])
    matrix[:2, 3] = (1 / factor - 1) / 2
    return matrix


def stated(step: Any, unit: float = 1.0) -> float | None:
    """A header's step in our unit, or None if it is no step."""
    is_number = isinstance(step, int | float | np.integer | np.floating)
    return abs(float(step)) * unit if is_number and LEAST_STEP < abs(float(step)) * unit < math.inf else None


def fill_value(tag: Any) -> float | None:
    """The number that a tag names for no measurement. NaN needs no tag, and so is None."""
    try:
        value = float(np.ravel(tag)[0])
    except (TypeError, ValueError, IndexError):
        return None
    return value if math.isfinite(value) else None


def voxel_of(steps: Mapping[str, Any], unit: float = 1.0) -> dict[str, float]:
    """Those of Z, Y and X that have a size. `unit` is theirs, in micrometres."""
    return {axis: step for axis in "ZYX" if (step := stated(steps.get(axis), unit))}


def from_density(across: float, down: float) -> dict[str, Any]:
    """The field that so many pixels an inch stand for: a microscope's voxel, or a printer's dpi."""
    if not (0 < across < math.inf and 0 < down < math.inf):
        return {}
    if INCH / min(across, down) < LARGEST_PIXEL:
        return {"voxel": {"Y": INCH / down, "X": INCH / across}}
    return {"dpi": (float(across), float(down))}


def density(metadata: Metadata) -> tuple[float, float] | None:
    """Pixels an inch, across and down."""
    voxel = metadata.voxel
    return (INCH / voxel["X"], INCH / voxel["Y"]) if {"X", "Y"} <= voxel.keys() else metadata.dpi


def stated_voxel(sizes: float | list[float]) -> dict[str, float]:
    """What a user gave: [z, y, x], [y, x], or one size for y and x."""
    return dict(zip("XYZ", reversed(sizes) if isinstance(sizes, list) else (sizes, sizes), strict=False))
