"""Zarr and OME-Zarr, through zarr-python. Of a pyramid, the finest level is read."""

import json
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from recon.errors import ReconError
from recon.files.lazy import LazyImage, placeholder
from recon.files.metadata import MICROMETRES, SECONDS, Metadata, fill_value, stated, voxel_of
from recon.files.picture import Picture, fits_shape, from_array, renamed_axes
from recon.files.request import Request, require_written
from recon.notes import Note

ORDER = "TCZYX"
KINDS = {"T": "time", "C": "channel"}
METADATA_FILES = ("zarr.json", ".zarray", ".zattrs", ".zgroup")


def open_on_disk(path: Path, request: Request) -> LazyImage:
    chunks = _chunk_counts(path)
    root = zarr.open(path, mode="r", use_consolidated=False) if not _is_array(path) else zarr.open_array(path, mode="r")
    nodes = {"": root} | (dict(sorted(root.members(max_depth=None))) if isinstance(root, zarr.Group) else {})
    images = {name: node for name, node in nodes.items() if _ome(node).get("multiscales") and "labels/" not in name}
    notes: tuple[Note, ...] = ()
    array: Any
    if images and not isinstance(nodes.get(request.key or ""), zarr.Array):
        number, notes = request.choose_series(list(images))
        group: Any = list(images.values())[number]
        array = group[_ome(group)["multiscales"][0]["datasets"][0]["path"]]
        picture = _ome_picture(group, array)
    else:
        arrays = {name: node for name, node in nodes.items() if isinstance(node, zarr.Array) and node.ndim > 1}
        array = arrays[request.choose(list(arrays))]
        picture = _plain_picture(array)
    request.admit(array.chunks)
    written = sum(count for folder, count in chunks.items() if folder.is_relative_to(path / array.path))
    require_written(array.shape, array.shards or array.chunks, written)
    return LazyImage.described_by(replace(picture, notes=notes), partial(_read, path, array.path))


def _is_array(path: Path) -> bool:
    marker = path / "zarr.json"
    return (path / ".zarray").is_file() or (
        marker.is_file() and json.loads(marker.read_bytes())["node_type"] == "array"
    )


def _chunk_counts(store: Path) -> dict[Path, int]:
    """By folder. It also makes sure that no link leads out of the store."""
    counts = {}
    for parent, folders, files in os.walk(store):
        for entry in (Path(parent, name) for name in (*folders, *files)):
            if entry.is_symlink() and not entry.resolve().is_relative_to(store.resolve()):
                raise ReconError(f"{entry} links outside the store, which is not followed. Copy it with cp -rL.")
        counts[Path(parent)] = sum(name not in METADATA_FILES for name in files)
    return counts


def _ome(node: Any) -> dict[str, Any]:
    """Version 0.5 keeps one level down what 0.4 has at the top."""
    attributes: dict[str, Any] = node.attrs.asdict() if isinstance(node, zarr.Group) else {}
    return attributes.get("ome", attributes)


def _plain_picture(array: zarr.Array) -> Picture:
    attributes: dict[str, Any] = array.attrs.asdict()
    names = attributes.get("_ARRAY_DIMENSIONS") or getattr(array.metadata, "dimension_names", None) or ()
    header = {"key": array.path, "zarr": {"format": array.metadata.zarr_format, "attributes": attributes}}
    others = ("the Zarr attributes",) * bool(attributes.keys() - {"_ARRAY_DIMENSIONS"})
    metadata = Metadata(others=others, no_data=fill_value(attributes.get("_FillValue")))
    picture = from_array(placeholder(array.shape, array.dtype), header=header, metadata=metadata)
    axes = "".join(map(str, names)).upper()
    return replace(picture, axes=axes) if fits_shape(axes, array.shape) else picture


def _ome_picture(group: zarr.Group, array: zarr.Array) -> Picture:
    pyramid, display = _ome(group)["multiscales"][0], _ome(group).get("omero", {})
    described = [axis if isinstance(axis, dict) else {"name": axis} for axis in pyramid.get("axes", ORDER)]
    by_kind = {kind: letter for letter, kind in KINDS.items()}
    axes = "".join(by_kind.get(a.get("type", ""), a["name"].upper() if len(a["name"]) == 1 else "Q") for a in described)
    if not fits_shape(axes, array.shape):
        raise ReconError(f"its axes {axes} do not fit its shape {array.shape}. Name its array, as in FILE:0.")
    scale, origin = np.ones(len(axes)), np.zeros(len(axes))
    for owner in (pyramid["datasets"][0], pyramid):
        for step in owner.get("coordinateTransformations", ()):
            scale, origin = scale * step.get("scale", 1), origin * step.get("scale", 1) + step.get("translation", 0)
    units = [
        (SECONDS if a == "T" else MICROMETRES).get(d.get("unit", ""), 0) for a, d in zip(axes, described, strict=True)
    ]
    steps, places = (dict(zip(axes, (values * units).tolist(), strict=True)) for values in (scale, origin))
    # What has no size in our units stays as it was stated.
    foreign = {
        axis: (float(step), float(start), about.get("unit"))
        for axis, step, start, about in zip(axes, scale, origin, described, strict=True)
        if not stated(steps[axis]) and (step != 1 or start or about.get("unit")) and axis in ORDER
    }
    names = tuple(str(channel.get("label", "")) for channel in display.get("channels", ()))
    others = {
        "the position of its origin": any(places.values()),
        "the coarser levels of its pyramid": len(pyramid["datasets"]) > 1,
        "its label images": "labels" in group,
        f"the scale along {', '.join(foreign)}, which has no unit of length or time": foreign,
        "the Zarr attributes": _ome(group).keys() - {"multiscales", "omero", "version", "_creator"},
    }
    metadata = Metadata(
        voxel_of(steps),
        stated(steps.get("T")),
        names if all(names) else (),
        others=tuple(phrase for phrase, is_there in others.items() if is_there),
    )
    own = {"format": array.metadata.zarr_format, "origin": places, "omero": display, "name": pyramid.get("name", "")}
    own |= {"foreign": foreign}
    return Picture(placeholder(array.shape, array.dtype), axes, header={"zarr": own}, metadata=metadata)


def _read(store: Path, name: str, index: Any) -> np.ndarray:
    return np.asarray(zarr.open_array(store, path=name, mode="r")[index])


def write(path: Path, stack: LazyImage, ending: str) -> None:
    """OME-Zarr 0.4, or 0.5 if the source was Zarr 3. A plain array stays one, unless it is named .ome.zarr."""
    like, own = stack.like, stack.like.header.get("zarr", {})
    version, order = own.get("format", 2), list(range(len(like.axes)))
    if "attributes" in own and ending == ".zarr":
        name, axes, attributes = like.header["key"], like.axes, dict(own["attributes"])
        if version == 2 and "Q" not in axes:
            attributes["_ARRAY_DIMENSIONS"] = list(axes.lower())
    else:
        axes = renamed_axes(like.axes if "C" in like.axes else like.axes.replace("S", "C"), "OME-Zarr")
        order.sort(key=lambda i: ORDER.index(axes[i]))
        name, axes, attributes = "0", "".join(axes[i] for i in order), {}
        ome = _ome_attributes(like, axes, version)
        ome = ome if version == 2 else {"ome": {"version": "0.5", **ome}}
        _to_its_end(zarr.create_group, path, zarr_format=version, attributes=ome)
    array = _to_its_end(
        zarr.create_array,
        path,
        name=name or None,
        shape=[stack.shape[i] for i in order],
        chunks=tuple(stack.chunk[i] for i in order),
        dtype=like.pixels.dtype,
        zarr_format=version,
        attributes=attributes,
        dimension_names=list(axes.lower()) if version == 3 and "Q" not in axes else None,
        chunk_key_encoding={"name": "v2" if version == 2 else "default", "separator": "/"},
        config={"write_empty_chunks": True},
    )
    for box in stack.slabs():
        _to_its_end(array.__setitem__, tuple(box[i] for i in order), stack.read(box).transpose(order))


def _to_its_end(write: Callable[..., Any], *arguments: Any, **keywords: Any) -> Any:
    """zarr writes in threads of its own, which would go on after Ctrl-C, into a folder that is being removed."""
    with ThreadPoolExecutor(1) as waiter:
        waiter.submit(int).result()  # a thread that is interrupted while it starts would not be waited for
        return waiter.submit(write, *arguments, **keywords).result()


def _ome_attributes(like: Picture, axes: str, version: int) -> dict[str, Any]:
    metadata, own = like.metadata, like.header.get("zarr", {})
    steps = metadata.voxel | ({"T": metadata.interval} if metadata.interval else {})
    units, starts = {axis: "second" if axis == "T" else "micrometer" for axis in steps}, dict(own.get("origin", {}))
    for axis, (step, start, unit) in own.get("foreign", {}).items():
        if axis not in steps:
            steps[axis], starts[axis], units[axis] = step / (like.zoom if axis in "YX" else 1), start, unit
    described = [
        {"name": axis.lower(), "type": KINDS.get(axis, "space")} | ({"unit": units[axis]} if units.get(axis) else {})
        for axis in axes
    ]
    # The middle of the first pixel moves outwards on a finer grid.
    shifts = {axis: steps.get(axis, 0) * (1 - like.zoom) / 2 for axis in "YX"}
    origin = [starts.get(axis, 0) + shifts.get(axis, 0) for axis in axes]
    transforms = [{"type": "scale", "scale": [steps.get(axis, 1.0) for axis in axes]}]
    transforms += [{"type": "translation", "translation": origin}] * any(origin)
    pyramid = {"name": own.get("name", ""), "axes": described}
    pyramid |= {"datasets": [{"path": "0", "coordinateTransformations": transforms}]}
    window = {"min": 0, "start": 0, "max": like.full_scale, "end": like.full_scale}
    named = [{"label": name, "color": "FFFFFF", "window": window} for name in metadata.channels]
    display = own.get("omero") or ({"channels": named} if named else None)
    return {"multiscales": [pyramid | ({"version": "0.4"} if version == 2 else {})]} | (
        {"omero": display} if display else {}
    )
