"""Writes that either finish or leave no trace."""

import json
import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from recon.errors import ReconError
from recon.files.paths import is_zarr


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """A temporary name beside `path`. What is written there takes its place when the block ends without an error."""
    temporary = path.with_name(f".{uuid.uuid4().hex}.part")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield temporary
            if temporary.is_dir():
                _replace_store(temporary, path)
            else:
                with temporary.open("rb+") as stream:
                    os.fsync(stream.fileno())
                temporary.replace(path)
        finally:
            remove(temporary)
    except OSError as error:
        raise ReconError(
            f"Cannot write {path}: {error.strerror or error}. Check the folder, its permissions and free space."
        ) from error


def _replace_store(new: Path, path: Path) -> None:
    """A folder cannot be renamed over another. Only a Zarr store is ever replaced."""
    old = new.with_suffix(".old")
    if is_zarr(path):
        path.rename(old)
    try:
        new.rename(path)
    except BaseException:
        if old.exists():
            old.rename(path)
        raise
    remove(old)


def remove(path: Path) -> None:
    """A file or a folder, if it is there."""
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)


def remove_leftovers(folder: Path) -> None:
    """Remove the temporary files of a process that was killed while it wrote."""
    for path in folder.glob(".*.part"):
        path.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    with atomic(path) as temporary:
        temporary.write_text(text, encoding="utf-8", errors="backslashreplace", newline="")


def json_text(content: Any) -> str:
    """Strict JSON: NaN and infinities become null."""
    strict = json.loads(json.dumps(content), parse_constant=lambda _: None)
    return json.dumps(strict, indent=2, ensure_ascii=False) + "\n"


def write_json(path: Path, content: Any) -> None:
    write_text(path, json_text(content))
