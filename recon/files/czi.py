"""Zeiss's CZI, through czifile. Each scene is a series, and its tiles are laid where the file puts them."""

from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import czifile
import imagecodecs
import numpy as np

from recon.errors import ReconError
from recon.files.metadata import Metadata, stated, voxel_of
from recon.files.picture import Picture, from_instrument
from recon.files.request import Request

SCENE, SAMPLES = "S", "0"
ZSTD, ZSTD_WITH_HEADER, NEEDS_OLD_NUMPY = 5, 6, 2


def read(path: Path, request: Request) -> Picture:
    with czifile.CziFile(str(path)) as file:
        scenes: dict[int, list[Any]] = {}
        for entry in file.filtered_subblock_directory:
            if all(stored >= n for stored, n in zip(entry.stored_shape, entry.shape, strict=True)):  # no coarser copy
                scenes.setdefault(entry.start[entry.axes.index(SCENE)] if SCENE in entry.axes else 0, []).append(entry)
        number, notes = request.choose_series([""] * len(scenes))
        entries = scenes[sorted(scenes)[number]]
        starts, sizes = (np.array([getattr(entry, name) for entry in entries], np.int64) for name in ("start", "shape"))
        starts -= starts.min(0)
        shape = (starts + sizes).max(0).tolist()
        request.admit([n for n in shape if n != 1])
        pixels = np.zeros(shape, file.dtype)
        for entry, start, size in zip(entries, starts, sizes, strict=True):
            pixels[tuple(map(slice, start, start + size))] = _tile(entry)
        described = ElementTree.fromstring(file.metadata() or "<none/>")
    steps = {
        item.get("Id", ""): _number(item, "Value") for item in described.iterfind("Metadata/Scaling/Items/Distance")
    }
    dimensions = described.find("Metadata/Information/Image/Dimensions")
    dimensions = described if dimensions is None else dimensions
    names = tuple(channel.get("Name", "") for channel in dimensions.iterfind("Channels/Channel"))
    metadata = Metadata(
        voxel_of(steps, 1e6),
        stated(_number(dimensions, "T/Positions/Interval/Increment")),
        names if all(names) else (),
        others=("the microscope's other settings",),
    )
    axes = entries[0].axes.replace(SCENE, "Q").replace(SAMPLES, "S")
    return from_instrument(pixels, axes, metadata, notes=notes)


def _number(element: ElementTree.Element, place: str) -> float:
    return float(element.findtext(place) or 0)


def _tile(entry: Any) -> np.ndarray:
    if entry.compression not in (ZSTD, ZSTD_WITH_HEADER):
        if entry.compression and (
            entry.compression == NEEDS_OLD_NUMPY or entry.compression not in czifile.czifile.DECOMPRESS
        ):
            raise ReconError(f"its compression (number {entry.compression}) is not read. Save it uncompressed in ZEN.")
        return entry.data_segment().data()
    # ZEN's default, which this czifile predates. The header says whether the low bytes come before the high ones.
    content, dtype = entry.data_segment().data(raw=True), np.dtype(entry.dtype).base
    header = content[: content[0]] if entry.compression == ZSTD_WITH_HEADER else b""
    size = int(np.prod(entry.stored_shape)) * dtype.itemsize
    flat = np.frombuffer(imagecodecs.zstd_decode(content[len(header) :], out=size), np.uint8)
    flat = flat.reshape(2, -1).T.ravel() if header[1:] == b"\1\1" and dtype.itemsize == 2 else flat
    tile = flat.view(dtype).reshape(entry.stored_shape)
    return tile[..., ::-1] if tile.shape[-1] == 3 else tile  # blue comes first
