"""The further images of a result (labels, shape, scale, uncertainty, faults), as pictures of their own."""

import re
from dataclasses import replace

import numpy as np

from recon.files import Picture
from recon.files.picture import without_bit_depth
from recon.measurement.base import Faults

INTEGER_FORMATS = (".png", ".pgm", ".ppm", ".pnm")
LOSSY_FORMATS = (".jpg", ".jpeg", ".pbm")


def map_suffix(name: str, suffix: str) -> str:
    """The result's own format, unless that would spoil the map's values."""
    if name in Faults._fields and suffix.lower() in (*INTEGER_FORMATS, *LOSSY_FORMATS):  # signed, or a stack
        return ".tif"
    return ".png" if suffix.lower() in LOSSY_FORMATS else re.sub(r"(?i)^\.ome(?=\.)", "", suffix)


def map_picture(name: str, values: np.ndarray, like: Picture, suffix: str) -> tuple[Picture, float]:
    """The map with the axes and pixel sizes of `like`, and what one stored unit is worth."""
    unit, is_alike = 1.0, name not in Faults._fields or values.shape == like.pixels.shape
    like = like if is_alike else Picture(values, "YX".rjust(values.ndim, "Q"))
    if name in ("labels", "masked"):
        pixels = np.rint(values).astype(np.uint8)
    elif suffix.lower() in INTEGER_FORMATS:
        unit = float(values.max()) / 65535 or 1.0
        pixels = np.rint(values / unit).astype(np.uint16)
    else:
        pixels = values.astype(np.float32)
    header = without_bit_depth(like.header)
    header["tiff"] = {key: value for key, value in header.get("tiff", {}).items() if key != "extrasamples"}
    metadata = replace(
        like.metadata, icc=None, palette=None, inverted=False, mosaic=None, no_data=None, black=(), saturated=None
    )
    return replace(like, pixels=pixels, alpha=None, white=None, header=header, metadata=metadata), unit
