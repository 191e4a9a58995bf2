"""Leica's LIF, through liffile."""

from pathlib import Path

import liffile

from recon.errors import ReconError
from recon.files.metadata import Metadata, stated, voxel_of
from recon.files.picture import Picture, from_instrument
from recon.files.request import Request, require_stored

SPECTRAL = "λΛ"  # emission and excitation


def read(path: Path, request: Request) -> Picture:
    with liffile.LifFile(path) as file:
        number, notes = request.choose_series([image.path for image in file.images])
        image = file.images[number]
        if image.is_flim or not {"Y", "X"} <= image.sizes.keys():
            raise ReconError(f"its {image.path} is a line scan or lifetime data. Name another series, as in FILE:1.")
        request.admit(image.shape)
        require_stored(path, image.shape, image.dtype.itemsize)
        pixels, axes = image.asarray(), "".join(image.dims)
        lines = {axis: line for axis, line in image.coords.items() if axis in "TZYX" + SPECTRAL and len(line) > 1}
        names = tuple(
            item.get("LUTName", "") for item in image.xml_element.iterfind("Data/Image/ImageDescription/Channels/*")
        )
    steps = {axis: (line[-1] - line[0]) / (len(line) - 1) for axis, line in lines.items()}
    if "C" not in axes and (band := next((axis for axis in SPECTRAL if axis in lines), None)):
        axes, names = axes.replace(band, "C"), tuple(f"{metres * 1e9:.4g} nm" for metres in lines[band])
    others = ("the microscope's other settings",)
    metadata = Metadata(voxel_of(steps, 1e6), stated(steps.get("T")), names if all(names) else (), others=others)
    return from_instrument(pixels, axes, metadata, notes=notes)
