"""Files of many planes, read a plane at a time, so that they may be larger than memory."""

import math
from collections.abc import Callable
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from recon.errors import ReconError
from recon.files import ome
from recon.files.formats import open_on_disk, read_picture
from recon.files.lazy import LazyImage
from recon.files.paths import split_key
from recon.files.picture import from_array

MOST_CHANNELS = 3
LARGE_BYTES = 2**26  # a smaller file is simply read whole


def open_stack(source: str | Path) -> LazyImage:
    """An image or a stack in any format, or one array of a file (`FILE:NAME`).

    Its items are planes, each (channel, height, width) in the file's units.
    A bare array of four axes is (sample, channel, height, width) if it has at most three channels.
    """
    path, key = split_key(source)
    if disk := open_on_disk(source):
        if disk.like.axes.lstrip("Q") in ("YX", "YXS") or disk.like.pixels.dtype.kind == "c":
            return _array_stack(disk.read, disk.shape)
        first = _named_plane(disk.read, disk.shape, disk.like.axes, 0)
        plane = partial(_named_plane, disk.read, disk.shape, disk.like.axes)
        return LazyImage.stacked(disk.like.pixels.size // first.size, first.shape, first.dtype, plane)
    if path.is_file() and path.stat().st_size > LARGE_BYTES and (stack := _large_stack(path, key)):
        return stack
    picture = read_picture(source)
    if _has_channels_first(picture.pixels.shape) and picture.axes == "QQYX":
        return _array_stack(partial(_read_whole, str(source), False), picture.pixels.shape)
    planes = picture.planes()
    return LazyImage.stacked(
        len(planes), planes.shape[1:], planes.dtype, partial(_read_whole, str(source), True), picture.white
    )


def open_volumes(source: str | Path) -> LazyImage:
    """The same, with a grey volume (1, depth, height, width) for each plane. Channels and frames are volumes too."""
    disk = open_on_disk(source)
    picture, read = (disk.like, disk.read) if disk else (read_picture(source), partial(_read_whole, str(source), False))
    shape, dtype, white, axes = picture.pixels.shape, picture.pixels.dtype, picture.white, picture.axes
    depths = [i for name in "ZQIT" for i in reversed(range(len(axes))) if axes[i] == name and shape[i] > 1]
    if not depths:
        raise ReconError(f"{source} is no volume: its shape is {shape}. Give stacks, or leave data.depth out.")
    space = [depths[0], axes.index("Y"), axes.index("X")]
    count = math.prod(n for axis, n in enumerate(shape) if axis not in space)
    return LazyImage.stacked(
        count, (1, *(shape[axis] for axis in space)), dtype, partial(_volume, read, shape, space), white
    )


def _volume(read: Callable[[Any], np.ndarray], shape: tuple[int, ...], space: list[int], number: int) -> np.ndarray:
    return _section(read, shape, space, number)[None]


def _named_plane(read: Callable[[Any], np.ndarray], shape: tuple[int, ...], axes: str, number: int) -> np.ndarray:
    plane = _section(read, shape, [axes.index(axis) for axis in "SYX" if axis in axes], number)
    return plane if "S" in axes else plane[None]


def _section(read: Callable[[Any], np.ndarray], shape: tuple[int, ...], kept: list[int], number: int) -> np.ndarray:
    """With the axes `kept`, in that order, at the place of that `number` along all the others."""
    places = iter(np.unravel_index(number, [n for axis, n in enumerate(shape) if axis not in kept] or [1]))
    index = tuple(slice(None) if axis in kept else int(next(places)) for axis in range(len(shape)))
    return read(index).transpose(np.argsort(np.argsort(kept)))


def _large_stack(path: Path, key: str | None) -> LazyImage | None:
    """None for a layout that only the format's whole reader understands, and for damage, which that reports."""
    try:
        if path.suffix.lower() == ".npy":
            return _array_stack(partial(_read_mapped, path), np.load(path, mmap_mode="r").shape)
        if len(ome.file_set(path).files) > 1:
            return None
        with tifffile.TiffFile(path) as file:
            series, page = file.series[0], file.series[0].keyframe
            plain = page.photometric == tifffile.PHOTOMETRIC.MINISBLACK and "Orientation" not in page.tags
            if key or len(file.series) > 1 or file.is_micromanager or not plain or len(page.shape) != 2:
                return None
            count = math.prod(series.shape[:-2])
            read = _read_page if series.dataoffset is None else _read_mapped_page
            white = 2**page.bitspersample - 1 if series.dtype.kind == "u" else None
            return LazyImage.stacked(count, (1, *page.shape), series.dtype, partial(read, path), white)
    except (OSError, ValueError):
        return None


def _array_stack(read: Callable[[Any], np.ndarray], shape: tuple[int, ...]) -> LazyImage:
    axes = 3 if _has_channels_first(shape) or (len(shape) > 2 and shape[-1] <= 4 < min(shape[-3:-1])) else 2
    plane = partial(_array_plane, read, shape[:-axes], _has_channels_first(shape))
    if not math.prod(shape):
        raise ReconError(f"An array of shape {shape} is empty. Save it again.")
    first = plane(0)
    return LazyImage.stacked(math.prod(shape[:-axes]), first.shape, first.dtype, plane)


def _has_channels_first(shape: tuple[int, ...]) -> bool:
    return len(shape) == 4 and shape[1] <= MOST_CHANNELS < shape[3]


def _array_plane(read: Callable[[Any], np.ndarray], leading: tuple[int, ...], as_is: bool, index: int) -> np.ndarray:
    array = read(tuple(map(int, np.unravel_index(index, leading))) if leading else ())
    return array if as_is else from_array(array).planes()[0]


def _read_mapped(path: Path, index: Any) -> np.ndarray:
    return np.array(np.load(path, mmap_mode="r")[index])


def _read_page(path: Path, index: int) -> np.ndarray:
    return tifffile.imread(path, key=index, series=0)[None]


def _read_mapped_page(path: Path, index: int) -> np.ndarray:
    pixels = tifffile.memmap(path, mode="r")
    return np.array(pixels.reshape(-1, 1, *pixels.shape[-2:])[index])


def _read_whole(source: str, as_planes: bool, index: Any) -> np.ndarray:
    picture = _recent_picture(source, split_key(source)[0].resolve(), split_key(source)[0].stat().st_mtime_ns)
    return (picture.planes() if as_planes else picture.pixels)[index]


@lru_cache(maxsize=3)  # a measurement, its truth and its mask
def _recent_picture(source: str, *_version: object) -> Any:
    return read_picture(source)
