"""HDF5 files, as h5py shows them."""

import os
import posixpath
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path, PurePosixPath
from typing import Any

import h5py
import numpy as np

from recon.errors import ReconError
from recon.files import ismrmrd, projections
from recon.files.formats import BY_NAME, named_format
from recon.files.lazy import LazyImage, placeholder
from recon.files.metadata import Metadata, fill_value, stated, voxel_of
from recon.files.picture import DEFAULT_KEY, Picture, fits_shape, from_array
from recon.files.request import Request, listed, require_written

KSPACE, KSPACE_HEADER = "kspace", "ismrmrd_header"  # as fastMRI has them
FASTMRI_IMAGES = ("reconstruction_rss", "reconstruction_esc")
VOXEL = "element_size_um"  # as Fiji and ilastik read it
OURS = (VOXEL, "frame_interval_s", "channel_names", "affine_ras_mm")
FILL_VALUE = "_FillValue"  # as netCDF has it
STRUCTURAL = ("DIMENSION_LIST", "DIMENSION_LABELS")
LARGEST_ATTRIBUTE = 60_000  # bytes, in HDF5's oldest layout
NEEDS_PLUGIN = "its compression needs a library. Install it with: pip install hdf5plugin"


def open_on_disk(path: Path, request: Request) -> LazyImage:
    with h5py.File(path) as file:
        stored, outside = stored_items(file)
        raw = ismrmrd.tables(stored)
        if raw and (named := (request.key or "").strip("/").removesuffix("/data") or None) in (None, *raw):
            group = replace(request, key=named).choose(raw)
            return LazyImage.of(ismrmrd.read(stored[f"{group}/data"], stored[f"{group}/xml"], request))
        items = {name: item for name, item in stored.items() if item.dtype.kind in "biufc"}
        key = _choose(items, outside, request)
        item = items[key]
        request.admit(item.chunks or ())
        written = item.id.get_num_chunks() if item.chunks else int(item.id.get_storage_size() > 0)
        require_written(item.shape, item.chunks or item.shape, written)
        header = {"key": key, "hdf5": (_attributes(file), _attributes(item))}
        others = [name for name, other in stored.items() if other != item]
        picture = from_array(placeholder(item.shape, item.dtype), header=header, metadata=_metadata(item, others))
        labels = "".join(np.ravel(item.attrs.get("DIMENSION_LABELS", "")).astype(str)).upper()  # `dims` can crash
        picture = replace(picture, axes=labels) if fits_shape(labels, item.shape) else picture
        if scan := projections.scan_of(items, key, request):
            return _as_projections(picture, scan, partial(_read, path, key))
        is_kspace = key == KSPACE and item.ndim in (3, 4)
        return LazyImage.described_by(_as_kspace(picture, stored) if is_kspace else picture, partial(_read, path, key))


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
    key = (
        request.key.strip("/") if request.key else projections.usual_key(items) or (KSPACE if KSPACE in items else None)
    )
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
        + ("the attributes of its groups",) * any(map(len, _group_attributes(item)))
        + (f"the other data sets ({listed(others)})",) * bool(others),
        no_data=fill_value(item.attrs.get(FILL_VALUE)),
    )


def _group_attributes(item: h5py.Dataset) -> list[h5py.AttributeManager]:
    return [item.file[str(group)].attrs for group in PurePosixPath(item.name).parents[:-1]]


def _as_kspace(picture: Picture, stored: dict[str, h5py.Dataset]) -> Picture:
    axes, header, voxel = picture.pixels.ndim, dict[str, Any](), picture.metadata.voxel
    if KSPACE_HEADER in stored:
        try:
            header, voxel = ismrmrd.Grid.of(ismrmrd.parsed_header(stored[KSPACE_HEADER])).described()
            header = header if min(header["shown"]) > 1 else {}
        except (SyntaxError, ValueError, TypeError):
            warnings.warn(f"its {KSPACE_HEADER} is damaged, and was left unread", stacklevel=1)
    header |= next(({"shown": stored[n].shape[-2:]} for n in FASTMRI_IMAGES[:: 2 * axes - 7] if n in stored), {})
    metadata = replace(picture.metadata, voxel=voxel)
    return replace(picture, axes="ZCYX" if axes == 4 else "ZYX", header=picture.header | header, metadata=metadata)


def _as_projections(picture: Picture, scan: projections.Scan, read: Callable[[Any], np.ndarray]) -> LazyImage:
    picture = replace(picture, axes=scan.axes, header=picture.header | {"projections": scan.about})
    if (frames := scan.frames) is None:
        return LazyImage.described_by(picture, read)
    shape, others = picture.pixels.shape, picture.metadata.others
    stack = LazyImage.stacked(len(frames), shape[1:], picture.pixels.dtype, partial(_frame, read, frames))
    metadata = replace(picture.metadata, others=others + ("its flats and darks",) * (len(frames) < shape[0]))
    return LazyImage.described_by(replace(picture, pixels=stack.like.pixels, metadata=metadata), stack.read)


def _frame(read: Callable[[Any], np.ndarray], frames: np.ndarray, number: int) -> np.ndarray:
    return read(int(frames[number]))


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
    with for_writing(path, new=True) as file:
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
def for_writing(path: Path, *, new: bool) -> Iterator[h5py.File]:
    """For the file's one owner. It has no buffers: HDF5 crashes when it cannot empty them onto a full disk."""
    access = h5py.h5p.create(h5py.h5p.FILE_ACCESS)
    access.set_sieve_buf_size(0)
    access.set_cache(0, 1, 0, 1.0)
    access.set_file_locking(False, True)
    try:
        if new:
            h5py.File(path, "w", locking=False).close()
        with h5py.File(h5py.h5f.open(os.fsencode(path), h5py.h5f.ACC_RDWR, access)) as file:
            yield file
    except RuntimeError as error:
        if isinstance(error.__context__, OSError):  # it could not be closed either
            raise error.__context__ from None
        raise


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
