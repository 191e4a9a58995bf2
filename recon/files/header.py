"""Pixel sizes and bit depths in each format's header."""

import copy
import struct
from typing import Any


def without_bit_depth(header: dict[str, Any]) -> dict[str, Any]:
    """The header for pixels of another type, which must not be packed into the source's few bits."""
    return {key: value for key, value in header.items() if key not in ("png_bits", "bilevel")}


def rescaled_header(header: dict[str, Any], factor: int) -> dict[str, Any]:
    """The header of the same field of view, sampled `factor` times as finely."""
    header = copy.deepcopy(header)
    for group, key in (("tiff", "resolution"), ("jpeg", "dpi")):
        if key in header.get(group, {}):
            header[group][key] = tuple(factor * float(density) for density in header[group][key])
    for key in {"PhysicalSizeX", "PhysicalSizeY"} & set(header.get("ome", {})):
        header["ome"][key] /= factor
    for position, (name, content) in enumerate(header.get("png_chunks", [])):
        if name == b"pHYs":
            across, down, unit = struct.unpack(">IIB", content)
            header["png_chunks"][position] = name, struct.pack(">IIB", factor * across, factor * down, unit)
    cards = header.get("fits", {})
    for key in {"CDELT1", "CDELT2", "CD1_1", "CD1_2", "CD2_1", "CD2_2"} & set(cards):
        cards[key] /= factor
    for key in {"CRPIX1", "CRPIX2"} & set(cards):
        cards[key] = (cards[key] - 0.5) * factor + 0.5
    return header
