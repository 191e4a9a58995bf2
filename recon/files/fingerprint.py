"""Knowing an input by its content. Copies keep modification times, and cameras give several files the same."""

import hashlib
import os
from contextlib import suppress
from pathlib import Path

from recon.files.formats import format_of
from recon.files.paths import split_key


def files_of(source: str | Path) -> list[Path]:
    """All that reading `source` depends on; none if it names no file."""
    path, key = split_key(source)
    if path.is_dir():
        return sorted(file for file in path.rglob("*") if file.is_file())
    with suppress(Exception):  # whatever is wrong with it is said when it is read
        if (kind := format_of(path)) and hasattr(module := kind.load(), "files_of"):
            return sorted(module.files_of(path, key))
    return [path] * path.is_file()


def fingerprint(source: str | Path) -> str | None:
    """It stays the same when the files are moved or touched. None where there is none to read."""
    path, whole = split_key(source)[0], hashlib.sha256()
    try:
        for file in (files := files_of(source)):
            whole.update(os.fsencode(file.relative_to(path).as_posix()) if path.is_dir() else b"")
            with file.open("rb") as stream:
                whole.update(hashlib.file_digest(stream, "sha256").digest())
    except OSError:
        return None
    return whole.hexdigest() if files else None
