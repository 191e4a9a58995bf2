"""PBM, PGM and PPM, through netpbmfile."""

from pathlib import Path

import netpbmfile
import numpy as np

from recon.errors import ReconError
from recon.files.picture import Picture, from_samples
from recon.files.request import Request


def read(path: Path, request: Request) -> Picture:
    with netpbmfile.NetpbmFile(path) as file:
        request.admit(file.shape)
        pixels = file.asarray()
        axes = ("YXS" if file.depth > 1 else "YX").rjust(pixels.ndim, "Q")
        if file.magicnumber in ("P1", "P4"):  # in a bitmap, 1 is black
            return Picture(np.where(pixels, np.uint8(0), np.uint8(255)), axes, header={"bilevel": True})
        return from_samples(pixels, axes, alpha=file.depth in (2, 4), white=file.maxval)


def write(path: Path, picture: Picture, ending: str) -> None:
    if ending == ".pbm":
        _write_bitmap(path, picture)
        return
    if picture.alpha is not None:
        raise ReconError("PNM cannot hold transparency. Write a .png or .tif.")
    pixels = picture.flat_image("PNM", ("uint8", "uint16"))
    netpbmfile.imwrite(path, pixels, magicnumber="P5" if pixels.ndim == 2 else "P6", maxval=int(picture.full_scale))


def _write_bitmap(path: Path, picture: Picture) -> None:
    if "S" in picture.axes or not picture.header.get("bilevel"):
        raise ReconError("PBM holds only black and white. Write a .pgm, .png or .tif.")
    netpbmfile.imwrite(path, picture.flat_image("PBM", ("uint8",)) < 128, magicnumber="P4")
