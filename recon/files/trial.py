"""Trying an output's format before the work, to learn whether it can hold the result, and what it would lose."""

from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from recon.files.formats import ending, read_picture, stage_picture
from recon.files.picture import Picture
from recon.notes import Note
from recon.threads import caught_warnings

NAMED_AXES = set("ZTC")


def try_format(name: Path, picture: Picture) -> list[Note]:
    """Write a corner of the picture as `name` would be written, and read it back. Gives a note if anything is lost."""

    def corner(array: np.ndarray, axes: str) -> np.ndarray:
        return array[tuple(slice(None) if axis in "CS" else slice(8 if axis in "YX" else 5) for axis in axes)]

    alpha = None if picture.alpha is None else corner(picture.alpha, picture.axes.replace("S", ""))
    with TemporaryDirectory() as folder:
        trial = Path(folder, f"trial{ending(name)}")
        with ExitStack() as stack:
            stage_picture(
                stack, trial, replace(picture, pixels=corner(picture.pixels, picture.axes), alpha=alpha), name
            )
        if sum(n > 1 for n in picture.pixels.shape) < 2:  # a row is not read as an image
            return []
        copy = read_picture(trial)
    long_axes = {axis for axis, n in zip(picture.axes, picture.pixels.shape, strict=True) if n > 1}
    lost = [f"the names of the axes ({picture.axes})"] * bool(long_axes & NAMED_AXES - set(copy.axes))
    with caught_warnings():  # of oddities that reading has remarked on
        lost += picture.metadata.lacking_in(copy.metadata)
    return [Note("not_kept", {"file": name.name, "lost": lost})] if lost else []
