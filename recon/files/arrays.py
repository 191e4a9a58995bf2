"""NPY, NPZ and MAT files."""

import zipfile
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from recon.files.picture import Picture, Request, from_array

MATLAB_NUMBERS = ("double", "single", "logical", "int", "uint")
DEFAULT_KEY = "image"


def read_npy(path: Path, request: Request) -> Picture:
    with path.open("rb") as stream:
        return from_array(_read_array(stream, request))


def read_npz(path: Path, request: Request) -> Picture:
    with zipfile.ZipFile(path) as archive:
        names = [name.removesuffix(".npy") for name in archive.namelist() if name.endswith(".npy")]
        headers = {name: _header(archive.open(f"{name}.npy")) for name in names}
        images = [name for name, (shape, dtype) in headers.items() if len(shape) > 1 and dtype.kind in "biufc"]
        key = request.choose(images, [name for name in names if name not in images])
        return from_array(_read_array(archive.open(f"{key}.npy"), request), header={"key": key})


def _header(stream: IO[bytes]) -> tuple[tuple[int, ...], np.dtype]:
    reader = npy.read_array_header_1_0 if npy.read_magic(stream) == (1, 0) else npy.read_array_header_2_0
    shape, _, dtype = reader(stream)
    return shape, dtype


def _read_array(stream: IO[bytes], request: Request) -> np.ndarray:
    shape, dtype = _header(stream)
    if dtype.kind not in "biufc":
        return np.empty(0, dtype)  # from_array refuses it by its type, so nothing is unpickled
    request.admit(shape)
    stream.seek(0)
    return npy.read_array(stream, allow_pickle=False)


def read_mat(path: Path, request: Request) -> Picture:
    import h5py
    from scipy import io

    if not h5py.is_hdf5(path):
        shapes = {name: shape for name, shape, kind in io.whosmat(path) if kind.startswith(MATLAB_NUMBERS)}
        key = _choose_matrix(shapes, request)
        array = io.loadmat(path, variable_names=[key])[key]
        if array.dtype.kind != "c":  # MATLAB packs whole-numbered doubles into smaller types
            array = io.loadmat(path, variable_names=[key], mat_dtype=True)[key]
    else:  # version 7.3, whose axes run the other way
        with h5py.File(path) as file:
            stored = {name: item for name, item in file.items() if _is_plain_matrix(file, name)}
            key = _choose_matrix({name: item.shape[::-1] for name, item in stored.items()}, request)
            array = stored[key][()].T
            array = array["real"] + 1j * array["imag"] if array.dtype.names else array
    picture = from_array(array, header={"key": key})
    if picture.axes.startswith("Q") and "S" not in picture.axes:  # MATLAB puts rows and columns first
        return Picture(picture.pixels, "YX".ljust(array.ndim, "Q"), header=picture.header)
    return picture


def _is_plain_matrix(file: Any, name: str) -> bool:
    """A numeric variable that is stored in this file: HDF5 can also point into other files."""
    import h5py

    if not isinstance(file.get(name, getlink=True), h5py.HardLink) or not isinstance(file[name], h5py.Dataset):
        return False
    item = file[name]
    kind = np.bytes_(item.attrs.get("MATLAB_class", "double")).decode()
    return kind.startswith(MATLAB_NUMBERS) and not item.external and not item.is_virtual


def _choose_matrix(shapes: dict[str, tuple[int, ...]], request: Request) -> str:
    images = [name for name, shape in shapes.items() if sum(n > 1 for n in shape) > 1]
    key = request.choose(images, [name for name in shapes if name not in images])
    request.admit(shapes[key])
    return key


def _array(picture: Picture) -> np.ndarray:
    return picture.pixels if picture.alpha is None else picture.interleaved()[0]


def write_npy(path: Path, picture: Picture) -> None:
    with path.open("wb") as stream:
        np.save(stream, _array(picture))


def write_npz(path: Path, picture: Picture) -> None:
    name = f"{picture.header.get('key', DEFAULT_KEY)}.npy"
    with (
        zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive,
        archive.open(name, "w", force_zip64=True) as stream,
    ):
        npy.write_array(stream, _array(picture))


def write_mat(path: Path, picture: Picture) -> None:
    from scipy import io

    key = picture.header.get("key", DEFAULT_KEY)
    with path.open("wb") as stream:
        io.savemat(stream, {key if key[0].isalpha() else DEFAULT_KEY: _array(picture)}, do_compression=True)
