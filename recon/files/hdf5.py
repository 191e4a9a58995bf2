"""HDF5 files, as h5py shows them."""

import posixpath
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from recon.errors import ReconError
from recon.files.formats import BY_NAME, named_format
from recon.files.lazy import LazyImage, placeholder
from recon.files.metadata import Metadata, fill_value, stated, voxel_of
from recon.files.picture import DEFAULT_KEY, Picture, fits_shape, from_array
from recon.files.request import Request, listed, require_written

PROJECTIONS, KSPACE = "exchange/data", "kspace"  # where Data Exchange and fastMRI keep their measurements
FASTMRI_IMAGES = ("reconstruction_rss", "reconstruction_esc")
VOXEL = "element_size_um"  # as Fiji and ilastik read it
OURS = (VOXEL, "frame_interval_s", "channel_names", "affine_ras_mm")
FILL_VALUE = "_FillValue"  # as netCDF has it
STRUCTURAL = ("DIMENSION_LIST", "DIMENSION_LABELS")
LARGEST_ATTRIBUTE = 60_000  # bytes, in HDF5's oldest layout
NEEDS_PLUGIN = "its compression needs a library. Install it with: pip install hdf5plugin"


def open_on_disk(path: Path, request: Request) -> LazyImage:
    with h5py.File(path) as file:
        items, outside = stored_items(file)
        items = {name: item for name, item in items.items() if item.dtype.kind in "biufc"}
        key = _choose(items, outside, request)
        item = items[key]
        request.admit(item.chunks or ())
        written = item.id.get_num_chunks() if item.chunks else int(item.id.get_storage_size() > 0)
        require_written(item.shape, item.chunks or item.shape, written)
        header = {"key": key, "hdf5": (_attributes(file), _attributes(item))}
        others = [name for name, other in items.items() if other != item]
        picture = from_array(placeholder(item.shape, item.dtype), header=header, metadata=_metadata(item, others))
        labels = "".join(np.ravel(item.attrs.get("DIMENSION_LABELS", "")).astype(str)).upper()  # `dims` can crash
        picture = replace(picture, axes=labels) if fits_shape(labels, item.shape) else picture
        return LazyImage.described_by(_as_scan(picture, items, request), partial(_read, path, key))


def stored_items(file: h5py.File) -> tuple[dict[str, h5py.Dataset], dict[str, str]]:
    """The data sets that are in the file itself, and for each that only points into other files, the first of those."""
    items, outside, aliases = {}, {}, {}

    def note(name: str, link: Any) -> None:
        if isinstance(link, h5py.ExternalLink):
            outside[name] = link.filename
        elif isinstance(link, h5py.SoftLink):
            aliases[name] = posixpath.normpath(posixpath.join("/", posixpath.dirname(name), link.path)).lstrip("/")
        elif isinstance(item := file[name], h5py.Dataset) and item.shape is not None:
            if item.external or item.is_virtual:
                outside[name] = item.external[0][0] if item.external else "the files of a virtual data set"
            else:
                items[name] = item

    file.visititems_links(note)  # follows none
    return items | {name: items[target] for name, target in aliases.items() if target in items}, outside


def _choose(items: dict[str, h5py.Dataset], outside: dict[str, str], request: Request) -> str:
    key = request.key.strip("/") if request.key else next((n for n in (PROJECTIONS, KSPACE) if n in items), None)
    images = [*{item.id: name for name, item in reversed(items.items()) if item.ndim > 1}.values()][::-1]
    for name, place in outside.items():
        if f"{key}/".startswith(f"{name}/") or not (key or images):
            raise ReconError(f"its {name} points into {place}, which is not followed. Name that file itself.")
    return replace(request, key=key).choose(sorted(images), [name for name, item in items.items() if item.ndim > 1])


def _attributes(item: h5py.HLObject) -> dict[str, Any]:
    """Those that mean the same in another file."""
    found = {}
    for name in (name for name in item.attrs if name not in (*STRUCTURAL, *OURS)):
        kind = item.attrs.get_id(name)
        is_plain = kind.dtype.kind in "biufcS" or h5py.check_string_dtype(kind.dtype)
        if is_plain and kind.shape is not None and kind.get_storage_size() < LARGEST_ATTRIBUTE:
            found[name] = item.attrs[name]
    return found


def _metadata(item: h5py.Dataset, others: list[str]) -> Metadata:
    sizes, interval, names, affine = (item.attrs.get(name) for name in OURS)
    return Metadata(
        voxel={} if sizes is None else voxel_of(dict(zip("XYZ", np.ravel(sizes)[::-1], strict=False))),
        interval=stated(interval),
        channels=() if names is None else tuple(np.ravel(names).astype(str).tolist()),
        affine=affine if np.shape(affine) == (4, 4) else None,
        others=("the HDF5 attributes",) * bool(_attributes(item) or _attributes(item.file))
        + (f"the other data sets ({listed(others)})",) * bool(others),
        no_data=fill_value(item.attrs.get(FILL_VALUE)),
    )


def _as_scan(picture: Picture, items: dict[str, h5py.Dataset], request: Request) -> Picture:
    key, axes = picture.header["key"], picture.pixels.ndim
    if key == PROJECTIONS and axes == 3:
        return replace(picture, axes="AYX", header=picture.header | {"exchange": _exchange(items, request)})
    if key == KSPACE and axes in (3, 4):
        shown = next((items[name].shape[-2:] for name in FASTMRI_IMAGES[:: 2 * axes - 7] if name in items), None)
        return replace(picture, axes="ZCYX" if axes == 4 else "ZYX", header=picture.header | {"shown": shown})
    return picture


def _exchange(items: dict[str, h5py.Dataset], request: Request) -> dict[str, Any]:
    """The mean flat and dark frames, and the angles in degrees, as far as the file has them."""
    found: dict[str, Any] = {}
    for name, place in (("flat", f"{PROJECTIONS}_white"), ("dark", f"{PROJECTIONS}_dark")):
        if (frames := items.get(place)) is not None:
            request.admit(frames.shape)
            found[name] = frames[()].mean(0, dtype=np.float64) if frames.ndim == 3 else frames[()]
    if (theta := items.get("exchange/theta")) is not None:
        request.admit(theta.shape)
        angles, unit = np.ravel(theta[()]), str(theta.attrs.get("units", ""))
        is_radians = "rad" in unit or ("deg" not in unit and np.ptp(angles) <= 2.01 * np.pi)
        found["angles"] = np.degrees(angles) if is_radians else angles
    return found


def _read(path: Path, name: str, index: Any) -> np.ndarray:
    with h5py.File(path) as file:
        if not _can_decompress(file[name]):
            raise ReconError(NEEDS_PLUGIN)
        return np.asarray(file[name][index])


def _can_decompress(item: h5py.Dataset) -> bool:
    settings = item.id.get_create_plist()
    filters = [settings.get_filter(i)[0] for i in range(settings.get_nfilters())]
    if not all(map(h5py.h5z.filter_avail, filters)):
        with suppress(ImportError):
            import hdf5plugin  # noqa: F401  (it registers them)
    return all(map(h5py.h5z.filter_avail, filters))


def write(path: Path, stack: LazyImage, ending: str) -> None:
    like, metadata = stack.like, stack.like.metadata
    voxel = [metadata.voxel.get(axis, 0) for axis in "ZYX"["Z" not in {*metadata.voxel, *like.axes} :]]
    ours = (voxel if metadata.voxel else None, metadata.interval, list(metadata.channels) or None, metadata.affine)
    of_file, of_item = like.header.get("hdf5", ({}, {}))
    with h5py.File(path, "w") as file:
        storage = {"chunks": stack.chunk, "compression": "gzip", "compression_opts": 1, "shuffle": True}
        item = file.create_dataset(like.header.get("key") or DEFAULT_KEY, stack.shape, like.pixels.dtype, **storage)
        file.attrs.update(of_file)
        item.attrs.update(of_item | {name: value for name, value in zip(OURS, ours, strict=True) if value is not None})
        if metadata.no_data is not None and FILL_VALUE not in of_item:
            item.attrs[FILL_VALUE] = metadata.no_data
        for dimension, axis in zip(item.dims, like.axes.lower(), strict=True):
            dimension.label = axis
        for box in stack.slabs():
            item[box] = stack.read(box)


@contextmanager
def _opened(path: Path) -> Iterator[h5py.File]:
    if not path.is_file():
        raise ReconError(f"Cannot read {path}: there is no such file. Check the path.")
    try:
        with h5py.File(path) as file:
            yield file
    except OSError as error:
        raise ReconError(f"Cannot read {path}: it is not HDF5, or is truncated or damaged. Copy it again.") from error


def is_hdf5(path: Path) -> bool:
    """By its name."""
    return named_format(path) is BY_NAME["HDF5"]


def hdf5_shapes(path: Path) -> dict[str, tuple[int, ...]]:
    """Of the numeric data sets."""
    with _opened(path) as file:
        return {name: item.shape for name, item in stored_items(file)[0].items() if item.dtype.kind in "biufc"}


def read_hdf5(path: Path, name: str, index: Any) -> np.ndarray:
    """Part of one of those."""
    with _opened(path) as file:
        if not _can_decompress(file[name]):
            raise ReconError(f"Cannot read {path}: {NEEDS_PLUGIN}")
        return np.asarray(file[name][index])
