"""Pixel sizes and bit depths in each format's header."""

import copy
import struct
from typing import Any

MICROMETRES = {"nm": 1e-3, "um": 1.0, "µm": 1.0, "μm": 1.0, "\\u00B5m": 1.0, "micron": 1.0, "microns": 1.0, "mm": 1e3}
TIFF_UNITS = {2: 25_400.0, 3: 10_000.0}  # the inch and the centimetre
LARGEST_PIXEL = 20.0  # in micrometres; a plain TIFF's coarser resolution is meant for a printer


def voxel_size(header: dict[str, Any]) -> dict[str, float]:
    """In micrometres, for each of the axes Z, Y and X of which the header states it."""
    tiff, imagej, ome = (header.get(name, {}) for name in ("tiff", "imagej", "ome"))
    steps = {axis: 1 / float(density) for axis, density in zip("XY", tiff.get("resolution", ()), strict=False)}
    if ome:
        steps = {axis: ome[f"PhysicalSize{axis}"] for axis in "ZYX" if f"PhysicalSize{axis}" in ome}
        units = {axis: MICROMETRES.get(ome.get(f"PhysicalSize{axis}Unit", "µm"), 0) for axis in steps}
    elif "unit" in imagej:
        steps |= {"Z": imagej["spacing"]} if "spacing" in imagej else {}
        units = {axis: MICROMETRES.get(imagej.get(f"{axis.lower()}unit", imagej["unit"]), 0) for axis in steps}
    else:
        unit = TIFF_UNITS.get(tiff.get("resolutionunit"), 0)
        units = {axis: unit * (unit * step < LARGEST_PIXEL) for axis, step in steps.items()}
    return {
        axis: abs(step) * units[axis]
        for axis, step in steps.items()
        if isinstance(step, int | float) and step * units[axis]
    }


def stated_voxel(sizes: float | list[float]) -> dict[str, float]:
    """What a user gave: [z, y, x], [y, x], or one size for y and x."""
    return dict(zip("XYZ", reversed(sizes) if isinstance(sizes, list) else (sizes, sizes), strict=False))


def header_with_voxel(sizes: dict[str, float]) -> dict[str, Any]:
    """An ImageJ TIFF's, of which `voxel_size` gives `sizes`."""
    if not {"Y", "X"} <= sizes.keys():
        return {"imagej": {}}
    spacing = {"spacing": sizes["Z"]} if "Z" in sizes else {}
    return {"imagej": {"unit": "um", **spacing}, "tiff": {"resolution": (1 / sizes["X"], 1 / sizes["Y"])}}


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
