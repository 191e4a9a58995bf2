"""Where results go, and writing them all or not at all."""

import json
import os
from collections import Counter
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path, PureWindowsPath
from typing import Any

from recon.errors import ReconError
from recon.files import Picture
from recon.files.atomic import atomic, json_text, remove
from recon.files.folders import contents, in_series
from recon.files.formats import ending, named_format, result_ending, stage_picture, written_files
from recon.files.lazy import LazyImage
from recon.files.paths import is_folder, is_zarr, split_key, user_path

FileIdentity = tuple[int, int] | None


@dataclass(frozen=True)
class Job:
    """One input and its result. Everything else that is written is named after `stem`."""

    source: str
    result: Path
    stem: str

    def beside(self, ending: str) -> Path:
        return self.result.with_name(self.stem + ending)

    def record(self) -> tuple[Path, dict[str, Any] | None]:
        """Where its record belongs, and what is there. A file that is no record of this result is never replaced."""
        places = self.beside(".json"), self.result.with_name(f"{self.result.name}.json")
        for path in places:
            if (content := self._own_record(path)) is not None:
                return path, content
        for path in places:
            if not os.path.lexists(user_path(path)):
                return path, None
        raise ReconError(f"{places[1]} exists, and is no record of recon's. Move it, or choose another output.")

    def _own_record(self, path: Path) -> dict[str, Any] | None:
        with suppress(OSError, ValueError, TypeError, KeyError, RecursionError):
            if path.is_file() and "recon_version" in (content := json.loads(path.read_text("utf-8"))):
                result = self.result.with_name(PureWindowsPath(content["output"]).name)  # which takes either slash
                return content if identity(result) in (None, identity(self.result)) else None
        return None


def default_output(source: str) -> Path:
    """`cells.restored.tif` for `cells.tif`, and `raw.restored` for the folder `raw`."""
    path = split_key(source)[0]
    if is_folder(path):
        path = path if path.name not in ("", "..") else path.resolve()
        return path.with_name(f"{path.name}.restored")
    return path.with_name(f"{_stem(path)}.restored{result_ending(path)}")


def jobs_for(source: str, output: Path) -> tuple[list[Job], list[Path]]:
    """A file's job, or one for each image in and below a folder; and the files there that are no images."""
    path, key = split_key(source)
    if any(is_zarr(parent) for parent in output.parents):
        raise ReconError(f"{output} is inside a Zarr store. Choose another output.")
    if not is_folder(path) or key:
        result = output / (_stem(path) + result_ending(path)) if is_folder(output) else output
        return [Job(source, result, result.stem)], []
    if output.resolve() == path.resolve():
        raise ReconError(f"The results would replace their inputs in {path}. Choose another output folder.")
    inside = output.resolve().is_relative_to(path.resolve())
    images, others = (
        [f for f in found if not (inside and f.resolve().is_relative_to(output.resolve()))] for found in contents(path)
    )
    sources = {file: f"{file}:series" if is_series else str(file) for file, is_series in in_series(images).items()}
    if len(sources) == 1 < len(images) and named_format(output) and not is_folder(output):  # one DICOM series
        return [Job(sources[images[0]], output, output.stem)], others
    if output.is_file():
        raise ReconError(f"{path} is a folder, so output must be one, but {output} is a file. Name a folder.")
    results = {file: output / file.relative_to(path).with_name(_stem(file) + result_ending(file)) for file in sources}
    # a.czi and a.nd2 cannot both become a.ome.tif, and a.png and a.tif cannot both have a.json.
    names = Counter(str(result).lower() for result in results.values())
    for file, result in results.items():
        if names[str(result).lower()] > 1 and result.name != file.name:
            results[file] = result.with_name(file.name + result_ending(file))
    stems = Counter(str(result.with_suffix("")).lower() for result in results.values())
    return [
        Job(sources[file], result, result.name if stems[str(result.with_suffix("")).lower()] > 1 else result.stem)
        for file, result in results.items()
    ], others


def _stem(path: Path) -> str:
    return path.name.removesuffix(ending(path)) if named_format(path) else path.name


def identity(path: Path) -> FileIdentity:
    """The same for every name and link of one file."""
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_dev, status.st_ino


def require_free(paths: list[Path], inputs: set[FileIdentity], *, overwrite: bool) -> None:
    for path in (part for whole in paths for part in written_files(whole)):
        if identity(user_path(path)) is None:
            continue
        if identity(path) in inputs:
            raise ReconError(f"{path} is an input, and is never replaced. Choose another output.")
        if is_folder(path) or not overwrite:
            raise ReconError(
                f"{path} exists. Choose another output{'' if is_folder(path) else ', or pass overwrite=true'}."
            )


def write_all(
    pictures: Mapping[Path, Picture | LazyImage], record_path: Path | None = None, record: object = None
) -> None:
    """Nothing takes its name until everything has been written. The record is last, and so marks finished work."""
    fresh = [part for path in pictures for part in written_files(path) if not part.exists()]
    try:
        with ExitStack() as stack:
            if record_path:
                stack.enter_context(atomic(record_path)).write_text(json_text(record), "utf-8", "backslashreplace")
            for path, picture in pictures.items():
                stage_picture(stack, path, picture)
            if record_path:  # or a kill would leave a new result beside the old one's record
                remove(record_path)
    except BaseException:  # Ctrl-C too
        for path in fresh:
            with suppress(OSError):
                remove(path)
        raise
