"""HDF5 files, as h5py shows them."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from recon.errors import ReconError
from recon.files.picture import Picture, Request, from_array

SUFFIXES = (".h5", ".hdf5", ".hdf", ".he5")
PROJECTIONS, KSPACE = "exchange/data", "kspace"  # where Data Exchange and fastMRI keep their measurements
FASTMRI_IMAGES = ("reconstruction_rss", "reconstruction_esc")


def read(path: Path, request: Request) -> Picture:
    shapes = hdf5_shapes(path)
    usual = next((name for name in (PROJECTIONS, KSPACE) if name in shapes), None)
    key = choose_image(shapes, request.key or usual)
    request.admit(shapes[key])
    picture = from_array(read_hdf5(path, key, ()), header={"key": key})
    if key == PROJECTIONS and picture.pixels.ndim == 3:
        return Picture(picture.pixels, "AYX", header=picture.header | {"exchange": _exchange(path, shapes, request)})
    if key == KSPACE and picture.pixels.ndim in (3, 4):
        shown = next(
            (shapes[name][-2:] for name in FASTMRI_IMAGES[:: 2 * picture.pixels.ndim - 7] if name in shapes), None
        )
        return Picture(
            picture.pixels, "ZCYX" if picture.pixels.ndim == 4 else "ZYX", header={"key": key, "shown": shown}
        )
    return picture


def _exchange(path: Path, shapes: dict[str, tuple[int, ...]], request: Request) -> dict[str, Any]:
    """The mean flat and dark frames, and the angles in degrees, as far as the file has them."""
    found: dict[str, Any] = {}
    for name, place in (("flat", f"{PROJECTIONS}_white"), ("dark", f"{PROJECTIONS}_dark")):
        if place in shapes:
            request.admit(shapes[place])
            frames = read_hdf5(path, place, ())
            found[name] = frames.mean(0, dtype=np.float64) if frames.ndim == 3 else frames
    if "exchange/theta" in shapes:
        request.admit(shapes["exchange/theta"])
        with _opened(path) as file:
            angles, unit = file["exchange/theta"][()].ravel(), str(file["exchange/theta"].attrs.get("units", ""))
        is_radians = "rad" in unit or ("deg" not in unit and np.ptp(angles) <= 2.01 * np.pi)
        found["angles"] = np.degrees(angles) if is_radians else angles
    return found


def choose_image(shapes: dict[str, tuple[int, ...]], key: str | None) -> str:
    return Request(key and key.strip("/")).choose([name for name, shape in shapes.items() if len(shape) > 1])


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    import h5py

    if not path.is_file():
        raise ReconError(f"Cannot read {path}: there is no such file. Check the path.")
    try:
        with h5py.File(path) as file:
            yield file
    except OSError as error:
        raise ReconError(f"Cannot read {path}: it is not HDF5, or is truncated or damaged. Copy it again.") from error


def hdf5_shapes(path: Path) -> dict[str, tuple[int, ...]]:
    """The numeric data sets that are stored in the file itself: HDF5 can also point into other files."""
    import h5py

    shapes = {}

    def note(name: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset) and item.dtype.kind in "biufc" and not (item.external or item.is_virtual):
            shapes[name] = item.shape or ()

    with _opened(path) as file:
        file.visititems(note)  # follows no links
    return shapes


def read_hdf5(path: Path, name: str, index: Any) -> np.ndarray:
    """Part of a data set, as h5py shows it."""
    with _opened(path) as file:
        return np.asarray(file[name][index])
