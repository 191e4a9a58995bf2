"""What a search for a kernel is asked, and what it gives."""

from typing import NamedTuple

import numpy as np

from recon.errors import ReconError
from recon.files.paths import split_key
from recon.notes import Note

SHAPES = ("gaussian", "disc")
SIZES = range(9, 128)


class Search(NamedTuple):
    shape: str  # one of SHAPES, or "shake"
    size: int | None = None  # the side of a shake's grid

    @classmethod
    def named(cls, kernel: object) -> "Search | None":
        """For `auto`, `auto:SIZE` and `SHAPE:auto`; None for any other kernel."""
        if (
            not isinstance(kernel, str)
            or "," in kernel
            or "auto" not in kernel.split(":")
            or split_key(kernel)[0].is_file()
        ):
            return None
        name, _, argument = kernel.partition(":")
        if kernel in ("auto", "shake:auto"):
            return cls("shake")
        if name == "auto" and argument.isdecimal() and int(argument) in SIZES:
            return cls("shake", int(argument) | 1)
        if name in SHAPES and argument == "auto":
            return cls(name)
        raise ReconError(
            f"psf={kernel} cannot be searched for. Give gaussian:auto, disc:auto, auto for a shake, "
            f"or auto:SIZE for one of up to SIZE pixels, from {SIZES[0]} to {SIZES[-1]}."
        )


class Found(NamedTuple):
    kernel: np.ndarray  # one pixel where the image is sharp
    name: str  # as in "gaussian:1.5"
    notes: tuple[Note, ...] = ()
    error: float = 0.05  # of its weights, as is usual for such a search


SHARP = Found(np.ones((1, 1)), "none")
