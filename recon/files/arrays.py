"""NPY and NPZ files."""

import zipfile
from pathlib import Path
from typing import IO

import numpy as np
from numpy.lib import format as npy

from recon.files.picture import DEFAULT_KEY, Picture, from_array
from recon.files.request import Request, require_stored


def read(path: Path, request: Request) -> Picture:
    with path.open("rb") as stream:
        if stream.read(2) != b"PK":
            stream.seek(0)
            return from_array(_read_array(stream, request, path))
    with zipfile.ZipFile(path) as archive:
        if any(name.endswith("/data.pkl") for name in archive.namelist()):  # torch's files are archives too
            from recon.files import held

            return held.read(path, request)
        names = [name.removesuffix(".npy") for name in archive.namelist() if name.endswith(".npy")]
        headers = {name: _header(archive.open(f"{name}.npy")) for name in names}
        images = [name for name, (shape, dtype) in headers.items() if len(shape) > 1 and dtype.kind in "biufc"]
        key = request.choose(images, [name for name in names if name not in images])
        return from_array(_read_array(archive.open(f"{key}.npy"), request), header={"key": key})


def _header(stream: IO[bytes]) -> tuple[tuple[int, ...], np.dtype]:
    reader = npy.read_array_header_1_0 if npy.read_magic(stream) == (1, 0) else npy.read_array_header_2_0
    shape, _, dtype = reader(stream)
    return shape, dtype


def _read_array(stream: IO[bytes], request: Request, whole_file: Path | None = None) -> np.ndarray:
    shape, dtype = _header(stream)
    if dtype.kind not in "biufc":
        return np.empty(0, dtype)  # from_array refuses it by its type, so nothing is unpickled
    request.admit(shape)
    if whole_file:
        require_stored(whole_file, shape, dtype.itemsize)
    stream.seek(0)
    return npy.read_array(stream, allow_pickle=False)


def write(path: Path, picture: Picture, ending: str) -> None:
    array = picture.pixels if picture.alpha is None else picture.interleaved()[0]
    if ending == ".npy":
        with path.open("wb") as stream:
            np.save(stream, array)
        return
    with (
        zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive,
        archive.open(f"{picture.header.get('key', DEFAULT_KEY)}.npy", "w", force_zip64=True) as member,
    ):
        npy.write_array(member, array)
