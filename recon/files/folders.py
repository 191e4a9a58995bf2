"""The images of a folder."""

import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from recon.errors import ReconError
from recon.files.formats import BY_NAME, ending, format_of, named_format, written_files
from recon.files.paths import is_zarr
from recon.files.request import listed


class Contents(NamedTuple):
    images: list[Path]
    others: list[Path]  # of no format that is read


def find_images(folder: Path) -> list[Path]:
    """The image files in and below a folder, in name order, none hidden.

    Args:
        folder: Where to look. A Zarr store in it counts as one file, and so does a set of OME-TIFF files.
    """
    return contents(folder).images


def contents(folder: Path) -> Contents:
    if not folder.is_dir():
        raise ReconError(f"{folder} is not a folder. Check the path.")
    found = Contents([], [])
    for path in sorted(_files(folder)):
        (found.images if named_format(path) or _is_unnamed_image(path) else found.others).append(path)
    if not found.images:
        others = f", only {len(found.others)} others ({listed([p.name for p in found.others])})" * bool(found.others)
        raise ReconError(f"{folder} holds no files of a format that `recon info --help` lists{others}. Check the path.")
    companions = {part for path in found.images for part in written_files(path)}
    return Contents(_one_of_each_set(found.images), [path for path in found.others if path not in companions])


def _files(folder: Path) -> Iterator[Path]:
    for parent, folders, files in os.walk(folder):
        stores = [name for name in folders if is_zarr(Path(parent, name))]
        folders[:] = [name for name in folders if name not in stores and not _is_hidden(name)]
        yield from (Path(parent, name) for name in (*files, *stores) if not _is_hidden(name))


def _is_hidden(name: str) -> bool:
    return name.startswith((".", "__MACOSX"))


def _is_unnamed_image(path: Path) -> bool:
    """Scanners name their DICOM files IM0001, or by a number with dots."""
    with suppress(OSError):
        return path.name != "DICOMDIR" and format_of(path) in (BY_NAME["DICOM"], BY_NAME["Zarr"])
    return False


def _one_of_each_set(paths: list[Path]) -> list[Path]:
    kept, covered = [], set[Path]()
    for path in paths:
        if path not in covered:
            kept.append(path)
            if ending(path).lower().startswith((".ome.t", ".ome.b")):
                from recon.files.ome import members

                with suppress(Exception):  # whatever is wrong with it is said when it is read
                    covered |= members(path)
    return kept


def in_series(paths: list[Path]) -> dict[Path, bool]:
    """With the first file of each DICOM series in the place of them all, and whether it stands for a series."""
    slices = [p for p in paths if named_format(p) is BY_NAME["DICOM"] or not (named_format(p) or p.is_dir())]
    try:
        groups = [group for group in BY_NAME["DICOM"].load().grouped(slices) if len(group) > 1] if slices else []
    except ImportError:  # reading them says what to install
        groups = []
    firsts, rest = {group[0] for group in groups}, {path for group in groups for path in group[1:]}
    return {path: path in firsts for path in paths if path not in rest}
