"""BART's pair of files: complex values in a .cfl, with the first dimension fastest, and their sizes in a .hdr."""

import re
from pathlib import Path

import numpy as np

from recon.errors import ReconError
from recon.files.paths import referred
from recon.files.picture import Picture
from recon.files.request import Request, require_stored

VALUE = np.dtype("<c8")
DIMENSIONS, SPACE, LONGEST_HEADER = 16, 3, 2**16
NAMED = {3: "C", 10: "T", 13: "Z"}  # coils, time and slices


def files_of(path: Path, key: str | None) -> list[Path]:
    return [referred(path.with_suffix(ending).name, path) for ending in (".cfl", ".hdr")]


def read(path: Path, request: Request) -> Picture:
    data, header = files_of(path, None)
    with header.open("rb") as stream:
        found = re.search(rb"(?m)^# *Dimensions\s*\n([ \t\d]+)\r?$", stream.read(LONGEST_HEADER))
    if not found:
        raise ReconError(f"{header.name} has no line of sizes under '# Dimensions'. Write it again with BART.")
    sizes = [*map(int, found[1].split()), 1, 1]
    request.admit([n for n in sizes if n != 1])
    require_stored(data, sizes, VALUE.itemsize)
    if data.stat().st_size != VALUE.itemsize * np.prod(sizes):
        raise ReconError(f"it has more values than {header.name} states. Copy the two files that belong together.")
    space = [i for i in range(SPACE) if sizes[i] > 1]
    space = space if len(space) > 1 else sorted({*space, 0, 1})[-2:]
    others = [i for i in reversed(range(SPACE, len(sizes))) if sizes[i] != 1]
    names = "".join(NAMED.get(i, "Q") for i in others)
    axes = (names.replace("Z", "Q") if len(space) == SPACE else names) + "ZYX"[-len(space) :]
    kept = sorted([*others, *space])
    pixels = np.fromfile(data, VALUE).reshape([sizes[i] for i in kept], order="F")
    pixels = pixels.transpose([kept.index(i) for i in (*others, *space)])
    # It has no other way to hold a real image.
    pixels = np.ascontiguousarray(pixels if pixels.imag.any() else pixels.real)
    return Picture(pixels, axes, header={"bart": (*others, *space), "is_encoded_in_depth": len(space) == SPACE})


def write(path: Path, picture: Picture, ending: str) -> None:
    pixels, axes = (picture.pixels, picture.axes) if picture.alpha is None else picture.interleaved()
    places = picture.header.get("bart", ())
    places = places if len(places) == pixels.ndim else _places(axes)
    if ending == ".hdr":
        sizes = dict(zip(places, pixels.shape, strict=True))
        path.write_bytes(f"# Dimensions\n{' '.join(str(sizes.get(i, 1)) for i in range(DIMENSIONS))} \n".encode())
    else:
        pixels.transpose(np.argsort(places)[::-1]).astype(VALUE, order="C").tofile(path)


def _places(axes: str) -> list[int]:
    """BART's dimension for each axis."""
    known = {name: i for i, name in NAMED.items()} | {"Y": 0, "X": 1}
    free = [i for i in range(SPACE + 1, DIMENSIONS) if i not in NAMED]
    return [known.pop(axis) if axis in known else free.pop(0) for axis in reversed(axes)][::-1]
