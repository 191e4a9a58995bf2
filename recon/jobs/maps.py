"""The further images of a result (labels, shape, scale, uncertainty), as pictures of their own."""

import re
from dataclasses import replace

import numpy as np

from recon.files import Picture
from recon.files.picture import without_bit_depth

INTEGER_FORMATS = (".png", ".pgm", ".ppm", ".pnm")
LOSSY_FORMATS = (".jpg", ".jpeg", ".pbm")


def map_suffix(suffix: str) -> str:
    """The result's own format, unless that would spoil the values."""
    return ".png" if suffix.lower() in LOSSY_FORMATS else re.sub(r"(?i)^\.ome(?=\.)", "", suffix)


def map_picture(name: str, values: np.ndarray, like: Picture, suffix: str) -> tuple[Picture, float]:
    """The map with the axes and pixel sizes of `like`, and what one stored unit is worth."""
    unit = 1.0
    if name == "labels":
        pixels = np.rint(values).astype(np.uint8)
    elif suffix.lower() in INTEGER_FORMATS:
        unit = float(values.max()) / 65535 or 1.0
        pixels = np.rint(values / unit).astype(np.uint16)
    else:
        pixels = values.astype(np.float32)
    header = without_bit_depth(like.header)
    header["tiff"] = {key: value for key, value in header.get("tiff", {}).items() if key != "extrasamples"}
    metadata = replace(like.metadata, icc=None, palette=None, inverted=False, mosaic=None)
    return replace(like, pixels=pixels, alpha=None, white=None, header=header, metadata=metadata), unit
