"""MRC and CCP4 maps, through mrcfile. The array is as it is stored: sections, rows and columns."""

from pathlib import Path

import mrcfile
import numpy as np
from mrcfile import utils

from recon.errors import ReconError
from recon.files.metadata import Metadata, voxel_of
from recon.files.picture import Picture
from recon.files.request import Request, require_stored

ANGSTROM = 1e-4  # micrometres
TYPES = ("int8", "uint8", "int16", "uint16", "float16", "complex64", "float32")
KEPT = ("nxstart", "nystart", "nzstart", "mx", "my", "mz", "cella", "cellb", "mapc", "mapr", "maps", "ispg", "origin")
LABELS = ("nlabl", "label", "exttyp", "extra1", "extra2")  # the last has the extended header's layout, nint and nreal
IMOD_STAMP = slice(40, 45)  # in `extra2`; the lowest bit after it is clear if bytes are unsigned


def read(path: Path, request: Request) -> Picture:
    with mrcfile.open(path, permissive=True, header_only=True) as file:
        shape = utils.data_shape_from_header(file.header)
        request.admit(shape)
        require_stored(path, shape, utils.data_dtype_from_header(file.header).itemsize)
    with mrcfile.open(path, permissive=True) as file:  # microscopes often leave out the format's own stamps
        if file.data is None:
            raise EOFError("the pixel data is cut short")
        header, pixels, extended = file.header.copy(), file.data, file.extended_header
    stamp = header.extra2.tobytes()[IMOD_STAMP]
    if pixels.dtype == np.int8 and stamp.startswith(b"IMOD") and not stamp[-1] & 1:
        pixels = pixels.view(np.uint8)
    lengths, counts = header.cella.tolist(), (header.mx, header.my, header.mz)
    steps = dict(enumerate((length / max(int(n), 1) for length, n in zip(lengths, counts, strict=True)), 1))
    along = {"X": header.mapc, "Y": header.mapr, "Z": header.maps}
    axes = ("QYX" if header.ispg == 0 else "QZYX")[-pixels.ndim :]
    is_placed = any(header.origin.tolist()) or any(int(header[name]) for name in KEPT[:3]) or header.mapc > 1
    others = ("the map's origin and order of axes",) * bool(is_placed) + ("the extended header",) * bool(header.nsymbt)
    others += ("the map's labels",) * any(b"mrcfile.py" not in label for label in header.label[: max(header.nlabl, 0)])
    voxel = voxel_of({axis: steps.get(int(number)) for axis, number in along.items()}, ANGSTROM)
    return Picture(pixels, axes, header={"mrc": (header, extended)}, metadata=Metadata(voxel, others=others))


def write(path: Path, picture: Picture, ending: str) -> None:
    pixels, axes = picture.pixels, picture.axes
    if picture.alpha is not None or pixels.ndim > 4:
        raise ReconError("MRC holds up to four axes, and no transparency. Write a .ome.tif.")
    if pixels.dtype.name not in TYPES:
        raise ReconError(f"MRC cannot hold {pixels.dtype.name} pixels. Write a .tif, or set dtype=float32.")
    order = sorted(range(pixels.ndim), key=lambda i: "ZYX".find(axes[i]))
    with mrcfile.new(path, overwrite=True) as file:
        file.set_data(np.ascontiguousarray(pixels.transpose(order)))
        if "mrc" in picture.header:
            header, extended = picture.header["mrc"]
            _copy_header(file, header, extended, picture.zoom)
            return
        if pixels.ndim == 3 and axes[order[0]] in "TCS":
            file.set_image_stack()
        file.voxel_size = tuple(picture.metadata.voxel.get(axis, 0) / ANGSTROM for axis in "XYZ")


def _copy_header(file: mrcfile.mrcfile.MrcFile, header: np.recarray, extended: np.ndarray | None, zoom: int) -> None:
    for name in (*KEPT, *LABELS):
        file.header[name] = header[name]
    if header.ispg > 400 and file.data.ndim == 4:  # a stack of volumes finds its depth there
        file.header.mz = file.data.shape[1]
    if extended is not None and extended.size:
        file.set_extended_header(extended)
    for start, number in (("nxstart", header.mapc), ("nystart", header.mapr)) if zoom > 1 else ():
        axis = "xyz"[int(number) - 1]
        file.header[start] *= zoom
        file.header[f"m{axis}"] *= zoom
        file.header.origin[axis] += header.cella[axis] / max(int(file.header[f"m{axis}"]), 1) * (1 - zoom) / 2
