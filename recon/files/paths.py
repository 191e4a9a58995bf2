"""Paths as users type them, and as files refer to them."""

import gzip
import os
from collections.abc import Iterable
from pathlib import Path, PurePath
from typing import IO, cast

from recon.errors import ReconError

ZARR_MARKS = ("zarr.json", ".zgroup", ".zarray")


def user_path(text: str | os.PathLike[str]) -> Path:
    """With `~` expanded, unless a file has that name. One that the system cannot even look up is refused."""
    path = Path(text)
    first = path.parts[0] if path.parts else ""
    if first == "~" or (first.startswith("~") and (path.parts[1:] or not path.suffix) and not os.path.lexists(first)):
        try:
            path = path.expanduser()
        except RuntimeError as error:
            raise ReconError(f"{text} starts at the home folder of no user. Check the path.") from error
    limit = os.pathconf("/", "PC_NAME_MAX") if hasattr(os, "pathconf") else 255
    if any(len(os.fsencode(part)) > limit for part in path.parts):
        raise ReconError(f"A name in {str(path)[:40]}… is longer than the {limit} bytes allowed. Shorten it.")
    try:
        path.exists()
    except OSError as error:
        raise ReconError(f"Cannot reach {str(path)[:200]}: {error.strerror}. Check the path.") from error
    return path


def split_key(source: str | Path) -> tuple[Path, str | None]:
    """`scan.mat:image` as the file and the key of one of its arrays."""
    path = user_path(source)
    stem, key = at_last_colon(path)
    return (Path(stem), key) if key is not None and not path.exists() and Path(stem).exists() else (path, None)


def at_last_colon(path: PurePath) -> tuple[PurePath, str | None]:
    """A drive's colon does not count, and a key keeps its slashes on Windows too."""
    stem, colon, key = path.as_posix().rpartition(":")
    return (type(path)(stem), key) if colon and len(stem) >= max(len(path.drive), 1) else (path, None)


def is_zarr(path: Path) -> bool:
    return any((path / mark).is_file() for mark in ZARR_MARKS)


def is_folder(path: Path) -> bool:
    """A Zarr store is a folder on disk, but one file to us."""
    return path.is_dir() and not is_zarr(path)


def referred(name: str, referrer: Path) -> Path:
    """The file that `referrer` names, which must be in its folder or below."""
    path = referrer.parent / name
    if not path.resolve().is_relative_to(referrer.parent.resolve()) and not _is_twin_link(path, referrer):
        raise ReconError(f"it refers to {name}, outside its own folder, which is not followed. Save it as one file.")
    if not path.is_file():
        raise ReconError(f"it is one of a set of files, of which {name} is missing. Copy them all to one folder.")
    return path


def _is_twin_link(path: Path, referrer: Path) -> bool:
    """A folder of links to a set of files is as good as the set's own."""
    return path.parent == referrer.parent and path.resolve().parent == referrer.resolve().parent


def is_gzipped(path: Path) -> bool:
    with path.open("rb") as stream:
        return stream.read(2) == b"\x1f\x8b"


def unzipped(path: Path) -> IO[bytes]:
    return cast(IO[bytes], gzip.open(path)) if is_gzipped(path) else path.open("rb")


def last_change(path: Path) -> int:
    """In nanoseconds, of a file or of any in a folder; 0 if there is none."""
    files = path.rglob("*") if path.is_dir() else [path] * path.exists()
    return max((file.stat().st_mtime_ns for file in files), default=0)


def in_natural_order(paths: Iterable[Path]) -> list[Path]:
    """With the folder 10 after the folder 9."""
    return sorted(paths, key=lambda path: [part.zfill(9) if part.isdigit() else part for part in path.parts])
