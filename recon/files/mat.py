"""MATLAB's files, through SciPy, and h5py for version 7.3. `FILE:scan.image` names a field of a struct."""

import faulthandler
import os
import re
import struct
import sys
import zlib
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import scipy

from recon.files.hdf5 import stored_items
from recon.files.picture import DEFAULT_KEY, Picture, fits_shape, from_array
from recon.files.request import Request

NUMBERS = ("double", "single", "logical", "int", "uint")
AXES = "_axes"  # after an array's name: a text that names its axes
FIRST_ELEMENT, COMPRESSED = 128, 15


def read(path: Path, request: Request) -> Picture:
    reader = _read_version_7_3 if h5py.is_hdf5(path) else _read_older
    if reader is _read_older and _crashes(partial(reader, path, request)):
        raise EOFError("its structure is broken")
    key, array, axes = reader(path, request)
    picture = from_array(array, header={"key": key})
    if fits_shape(axes, array.shape):
        return replace(picture, axes=axes)
    return replace(picture, axes=_usual_axes(picture.pixels))


def _usual_axes(array: np.ndarray) -> str:
    """MATLAB puts rows and columns first. Only a third and last axis of real values can be colour."""
    is_colour = array.dtype.kind != "c" and from_array(array).axes == "YXS"
    return "YXS" if is_colour else "YX".ljust(array.ndim, "Q")


def _crashes(work: Callable[[], object]) -> bool:
    """SciPy's reader can crash its process on a damaged file, so a copy of the process tries first."""
    if sys.platform != "linux":  # elsewhere a fork is not safe
        return False
    if not (child := os.fork()):
        try:
            faulthandler.disable()
            work()
        finally:
            os._exit(0)
    return os.WIFSIGNALED(os.waitpid(child, 0)[1])


def _read_older(path: Path, request: Request) -> tuple[str, np.ndarray, str]:
    variables = scipy.io.whosmat(path)
    shapes = {name: shape for name, shape, kind in variables if kind.startswith(NUMBERS)}
    fields: dict[str, np.ndarray] = {}
    asked = request.key and request.key.partition(".")[0]
    # A plain image comes first, and spares us the structs, whose sizes no header lists.
    if asked or not any(map(_is_image, shapes.values())):
        for name in (name for name, _, kind in variables if kind in ("struct", "cell") and asked in (None, name)):
            request.admit((_unpacked_bytes(path, name) // 8,))
            fields |= _fields(name, _load(path, name))
    key = _choose(shapes | {name: array.shape for name, array in fields.items()}, request)
    has_axes = any(name == key + AXES and kind == "char" for name, _, kind in variables)
    return key, fields[key] if key in fields else _load(path, key), "".join(_load(path, key + AXES)) if has_axes else ""


def _load(path: Path, name: str) -> np.ndarray:
    value = scipy.io.loadmat(path, variable_names=[name])[name]
    is_complex = any(array.dtype.kind == "c" for array in _fields(name, value).values())
    # MATLAB packs whole-numbered doubles into smaller types, but undoing that would drop an imaginary part.
    return value if is_complex else scipy.io.loadmat(path, variable_names=[name], mat_dtype=True)[name]


def _fields(name: str, value: Any) -> dict[str, np.ndarray]:
    """The numeric arrays within a variable. Elements of cells and of struct arrays count from 1."""

    def parts() -> Iterator[tuple[str, Any]]:
        for number, element in enumerate(value.ravel("F"), 1):
            own = f"{name}.{number}" if value.size > 1 or not value.dtype.names else name
            fields = value.dtype.names
            yield from ((f"{own}.{field}", element[field]) for field in fields) if fields else [(own, element)]

    if not isinstance(value, np.ndarray) or value.dtype.kind in "US":
        return {}
    if value.dtype.kind in "biufc":
        return {name: value}
    return {key: array for part in parts() for key, array in _fields(*part).items()}


def _unpacked_bytes(path: Path, name: str) -> int:
    """A compressed variable starts with its own length."""
    with path.open("rb") as stream:
        content = dict(scipy.io.matlab.varmats_from_mat(stream))[name].getvalue()
    order = "<" if content[FIRST_ELEMENT - 2 : FIRST_ELEMENT] == b"IM" else ">"
    kind, length = struct.unpack_from(f"{order}II", content, FIRST_ELEMENT)
    if kind != COMPRESSED:
        return length
    return struct.unpack(f"{order}II", zlib.decompressobj().decompress(content[FIRST_ELEMENT + 8 :], 8))[1]


def _read_version_7_3(path: Path, request: Request) -> tuple[str, np.ndarray, str]:
    """Its axes run the other way."""
    with h5py.File(path) as file:
        items = {name.replace("/", "."): item for name, item in stored_items(file)[0].items() if name[0] != "#"}
        classes = {name: np.bytes_(item.attrs.get("MATLAB_class", "double")).decode() for name, item in items.items()}
        key = _choose({n: item.shape[::-1] for n, item in items.items() if classes[n].startswith(NUMBERS)}, request)
        array = items[key][()].T
        return key, array["real"] + 1j * array["imag"] if array.dtype.names else array, ""


def _is_image(shape: tuple[int, ...]) -> bool:
    return sum(n > 1 for n in shape) > 1


def _choose(shapes: dict[str, tuple[int, ...]], request: Request) -> str:
    images = [name for name, shape in shapes.items() if _is_image(shape)]
    key = request.choose(images, [name for name in shapes if name not in images])
    request.admit(shapes[key])
    return key


def write(path: Path, picture: Picture, ending: str) -> None:
    array, axes = (picture.pixels, picture.axes) if picture.alpha is None else picture.interleaved()
    key = re.sub(r"\W", "_", picture.header.get("key", ""), flags=re.ASCII)
    key = key if key[:1].isalpha() else DEFAULT_KEY
    is_plain = axes == _usual_axes(array)
    with path.open("wb") as stream:
        scipy.io.savemat(stream, {key: array} | ({} if is_plain else {key + AXES: axes}), do_compression=True)
