"""Where results go, and writing them all or not at all."""

from collections import Counter
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from recon.errors import ReconError
from recon.files import Picture, find_images
from recon.files.atomic import atomic, json_text
from recon.files.formats import encode_picture, is_writable, split_key

Identity = tuple[int, int] | None


@dataclass(frozen=True)
class Job:
    """One input and its result. Everything else that is written is named after `stem`."""

    source: str
    result: Path
    stem: str

    def beside(self, ending: str) -> Path:
        return self.result.with_name(self.stem + ending)


def default_output(source: str) -> Path:
    """`cells.restored.tif` for `cells.tif`, and `raw.restored` for the folder `raw`."""
    path = split_key(source)[0]
    if path.is_dir():
        path = path if path.name not in ("", "..") else path.resolve()
        return path.with_name(f"{path.name}.restored")
    is_ome = Path(path.stem).suffix.lower() == ".ome"
    stem, ending = (Path(path.stem).stem, path.name[len(path.stem) - 4 :]) if is_ome else (path.stem, path.suffix)
    return path.with_name(f"{stem}.restored{ending if is_writable(path) else '.tif'}")


def jobs_for(source: str, output: Path) -> list[Job]:
    """A file's job, or one for each image in and below a folder."""
    path = split_key(source)[0]
    if not path.is_dir():
        result = output / _writable(Path(path.name)) if output.is_dir() else output
        return [Job(source, result, result.stem)]
    if output.is_file():
        raise ReconError(f"{path} is a folder, so output must be one, but {output} is a file. Name a folder.")
    if output.resolve() == path.resolve():
        raise ReconError(f"The results would replace their inputs in {path}. Choose another output folder.")
    inside = output.resolve().is_relative_to(path.resolve())
    files = [f for f in find_images(path) if not (inside and f.resolve().is_relative_to(output.resolve()))]
    stems = Counter(str(file.with_suffix("")).lower() for file in files)
    # a.png and a.tif cannot both have a.json.
    return [
        Job(
            str(file),
            output / _writable(file.relative_to(path)),
            file.name if stems[str(file.with_suffix("")).lower()] > 1 else file.stem,
        )
        for file in files
    ]


def _writable(name: Path) -> Path:
    return name if is_writable(name) else name.with_name(f"{name.name}.tif")


def identity(path: Path) -> Identity:
    """The same for every name and link of one file."""
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_dev, status.st_ino


def require_free(paths: list[Path], inputs: set[Identity], *, overwrite: bool) -> None:
    for path in paths:
        if identity(path) is None:
            continue
        if identity(path) in inputs:
            raise ReconError(f"{path} is an input, and is never replaced. Choose another output.")
        if path.is_dir() or not overwrite:
            raise ReconError(
                f"{path} exists. Choose another output{'' if path.is_dir() else ', or pass overwrite=true'}."
            )


def require_writable(path: Path, picture: Picture) -> None:
    """Encode a corner of the picture, so that a format which cannot hold it says so before the work."""

    def corner(array: np.ndarray, axes: str) -> np.ndarray:
        return array[tuple(slice(8) if axis in "YX" else slice(None) for axis in axes)]

    alpha = None if picture.alpha is None else corner(picture.alpha, picture.axes.replace("S", ""))
    with TemporaryDirectory() as folder:
        encode_picture(
            Path(folder) / "trial",
            replace(picture, pixels=corner(picture.pixels, picture.axes), alpha=alpha),
            path,
        )


def write_all(pictures: dict[Path, Picture], record_path: Path | None = None, record: object = None) -> None:
    """Nothing takes its name until everything has been written. The record is last, and so marks finished work."""
    fresh = [path for path in pictures if not path.exists()]
    try:
        with ExitStack() as stack:
            if record_path:
                stack.enter_context(atomic(record_path)).write_text(json_text(record), "utf-8", "backslashreplace")
            for path, picture in pictures.items():
                encode_picture(stack.enter_context(atomic(path)), picture, path)
    except BaseException:  # Ctrl-C too
        for path in fresh:
            with suppress(OSError):
                path.unlink()
        raise
