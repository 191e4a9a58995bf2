"""Writes that either finish or leave no trace."""

import json
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from recon.errors import ReconError
from recon.files.locks import hidden_beside, owning, unwritable
from recon.files.paths import is_zarr


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """A temporary name beside `path`. What is written there takes its place when the block ends without an error.

    The name is always the same, so what a killed run left there goes with the next write.
    """
    temporary = hidden_beside(path, ".part")
    with owning(path):
        try:
            remove(temporary)
            yield temporary
            if temporary.is_dir():
                _replace_store(temporary, path)
            else:
                with temporary.open("rb+") as stream:
                    os.fsync(stream.fileno())
                temporary.replace(path)
        except OSError as error:
            raise unwritable(path, error) from error
        finally:
            with suppress(OSError):
                remove(temporary)


def _replace_store(new: Path, path: Path) -> None:
    """A folder cannot be renamed over another. Only a Zarr store is ever replaced."""
    old = new.with_suffix(".old")
    if is_zarr(path):
        remove(old)
        path.rename(old)
    try:
        new.rename(path)
    except BaseException:
        if old.exists() and not path.exists():
            old.rename(path)
        raise
    remove(old)


def require_room(path: Path, size: int) -> None:
    """Refuse before the work a write of `size` bytes to `path`, whose folder exists."""
    usage = shutil.disk_usage(path.parent)
    if usage.total and usage.free < size:  # some mounts report no size at all
        raise ReconError(
            f"Cannot write {path}: it may need {size / 1e6:.4g} MB, and {usage.free / 1e6:.4g} are free. "
            "Free some space, or choose another output."
        )


def remove(path: Path) -> None:
    """A file or a folder, if it is there."""
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)


def remove_leftovers(folder: Path) -> None:
    """Remove the temporary files of a process that was killed while it wrote, in a folder that this one owns."""
    for path in folder.glob(".*.part"):
        path.unlink(missing_ok=True)
        path.with_suffix(".lock").unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    with atomic(path) as temporary:
        temporary.write_text(text, encoding="utf-8", errors="backslashreplace", newline="")


def json_text(content: Any) -> str:
    """Strict JSON: NaN and infinities become null."""
    strict = json.loads(json.dumps(content), parse_constant=lambda _: None)
    return json.dumps(strict, indent=2, ensure_ascii=False) + "\n"


def write_json(path: Path, content: Any) -> None:
    write_text(path, json_text(content))
