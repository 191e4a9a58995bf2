"""Writing a TIFF: in the form that it came in, or else in the plainest one that holds its metadata."""

import math
import re
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from PIL import Image

from recon.errors import ReconError
from recon.files import geotiff, ome
from recon.files.exif import DESCRIPTIVE, Directory, parsed, portable
from recon.files.metadata import Metadata, density
from recon.files.picture import Picture, renamed_axes
from recon.files.tiff_metadata import BLACK, BLACK_CELL, FILTERS, SATURATED

IMAGEJ_ORDER = "TZCYXS"
BINARY_FIELDS = ("Info", "Labels")  # which ImageJ keeps apart, in UTF-16
OME_TYPES = "bBhHiIfdFD?"
CFA_SIZE, CFA_PATTERN, GDAL_NODATA = 33421, 33422, 42113
LARGEST_PLAIN = 2**32 - 2**25  # bytes
LARGEST_DENSITY = 2**32 - 1


def write(path: Path, picture: Picture, ending: str) -> None:
    header, metadata = picture.header, picture.metadata
    pixels, axes, options = _layout(picture)
    form = "ome" if ending.startswith(".ome") else _form(picture, pixels, axes)
    if "resolution" in options:
        options["resolution"] = tuple(picture.zoom * float(n) for n in options["resolution"])
    elif (dpi := density(metadata)) and max(dpi) < LARGEST_DENSITY:
        options |= {"resolution": tuple(n / 2.54 for n in dpi), "resolutionunit": "centimeter"}
    if form == "plain" and _is_photograph(picture, pixels, axes):
        _write_with_exif(path, pixels, metadata)
        return
    options |= {"iccprofile": metadata.icc, "extratags": _tags(metadata)}
    options["extratags"] += geotiff.tags(header.get("geotiff", {}), picture.zoom)
    options["bigtiff"] = options.get("bigtiff", False) or pixels.nbytes > LARGEST_PLAIN
    options |= _display(metadata, pixels, form) if "S" not in axes else {}
    if form == "ome":
        pixels, options = _as_ome(picture, pixels, axes, options)
    elif form == "imagej":
        pixels, options = _as_imagej(picture, pixels, axes, options)
    else:
        plain = {k: v for k, v in header.get("imagej", {}).items() if isinstance(v, str | int | float)}
        options |= {"ome": False, "metadata": {**plain, **header.get("described", {}), "axes": axes}}
    tifffile.imwrite(path, pixels, **options)


def _layout(picture: Picture) -> tuple[np.ndarray, str, dict[str, Any]]:
    pixels, axes = picture.interleaved()
    options = {"compression": "zlib", **picture.header.get("tiff", {})}
    samples = pixels.shape[-1] - (picture.alpha is not None) if "S" in axes else 1
    options["photometric"] = "rgb" if samples == 3 else "minisblack"
    if picture.alpha is not None:
        options.setdefault("extrasamples", [0] * (0 if samples == 3 else samples - 1) + ["unassalpha"])
    elif picture.axes.endswith("SYX"):
        pixels, axes = picture.pixels, picture.axes
    if "S" in axes and pixels.shape[axes.index("S")] > 1:
        options["planarconfig"] = "contig" if axes.endswith("S") else "separate"
    if picture.header.get("bilevel") and pixels.dtype == np.uint8 and "S" not in axes:
        pixels = pixels >= 128
    return pixels, axes, options


def _form(picture: Picture, pixels: np.ndarray, axes: str) -> str:
    header, metadata = picture.header, picture.metadata
    has_names = len(axes.replace("S", "")) <= 5 and len(set(axes) - set("QI")) == sum(a not in "QI" for a in axes)
    suits_ome = has_names and pixels.dtype.char in OME_TYPES
    suits_imagej = has_names and pixels.dtype.char in ("B" if "S" in axes else "BHhf")
    has_resolution = "resolution" in header.get("tiff", {})
    needs_more = metadata.interval or "Z" in metadata.voxel or (metadata.voxel and not has_resolution)
    if suits_ome and ("ome" in header or metadata.channels):
        return "ome"
    if suits_imagej and ("imagej" in header or needs_more):
        return "imagej"
    return "ome" if suits_ome and (needs_more or ("imagej" in header and metadata.voxel)) else "plain"


def _display(metadata: Metadata, pixels: np.ndarray, form: str) -> dict[str, Any]:
    """Only in a form in which it will not be taken for the colours themselves."""
    palette = metadata.palette
    if palette is not None and form == "imagej" and pixels.dtype.char in "BHhf":
        options = {"photometric": "palette"} if pixels.dtype == np.uint8 else {}
        return options | {"colormap": np.ascontiguousarray(palette[:, :: palette.shape[1] // 256])}
    if palette is not None and pixels.dtype == np.uint16:
        return {"photometric": "palette", "colormap": palette.repeat(2**16 // palette.shape[1], axis=1)}
    return {"photometric": "miniswhite"} if metadata.inverted and form == "imagej" else {}


def _tags(metadata: Metadata) -> list[tuple[Any, ...]]:
    exif = parsed(metadata.exif)
    texts = {tag: exif[tag].encode("ascii", "replace") for tag in DESCRIPTIVE if isinstance(exif.get(tag), str)}
    tags: list[tuple[Any, ...]] = [(tag, "s", 0, text, True) for tag, text in texts.items()]
    if metadata.mosaic and set(metadata.mosaic) <= set(FILTERS):
        tags += [
            (CFA_SIZE, "H", 2, (2, 2), False),
            (CFA_PATTERN, "B", 4, tuple(map(FILTERS.index, metadata.mosaic)), False),
        ]
    if metadata.black:
        fractions = [
            part for level in metadata.black for part in Fraction(level).limit_denominator(2**12).as_integer_ratio()
        ]
        tags += [(BLACK_CELL, "H", 2, (math.isqrt(len(metadata.black)),) * 2, False)]
        tags += [(BLACK, "2I", len(metadata.black), fractions, False)]
    tags += [(SATURATED, "I", 1, int(metadata.saturated), False)] if metadata.saturated else []
    return tags if metadata.no_data is None else [*tags, (GDAL_NODATA, "s", 0, f"{metadata.no_data:.17g}", False)]


def _as_ome(
    picture: Picture, pixels: np.ndarray, axes: str, options: dict[str, Any]
) -> tuple[np.ndarray, dict[str, Any]]:
    if pixels.dtype.char not in OME_TYPES:
        raise ReconError(f"OME-TIFF cannot hold {pixels.dtype.name} pixels. Write a .h5, or set dtype=float32.")
    axes = renamed_axes(axes, "OME-TIFF", also="S")
    last = "SYX" if axes.endswith("SYX") else "YXS"
    order = sorted(range(len(axes)), key=lambda i: last.find(axes[i]))
    channels = pixels.shape[axes.index("C")] if "C" in axes else 1
    fields = ome.fields_for(picture.metadata, picture.header.get("ome", {}), picture.zoom, channels)
    return pixels.transpose(order), options | {
        "ome": True,
        "metadata": fields | {"axes": "".join(axes[i] for i in order)},
    }


def _as_imagej(
    picture: Picture, pixels: np.ndarray, axes: str, options: dict[str, Any]
) -> tuple[np.ndarray, dict[str, Any]]:
    axes, metadata = renamed_axes(axes, "ImageJ", also="S"), picture.metadata
    order = sorted(range(len(axes)), key=lambda i: IMAGEJ_ORDER.index(axes[i]))
    fields = {
        _escaped(k): v if k in BINARY_FIELDS else _escaped(v) for k, v in picture.header.get("imagej", {}).items()
    }
    if "unit" not in fields and {"X", "Y"} <= metadata.voxel.keys():
        fields |= {"unit": "um"} | ({"spacing": metadata.voxel["Z"]} if "Z" in metadata.voxel else {})
        fields |= {"zunit": "pixel"} if "Z" in axes and "Z" not in metadata.voxel else {}  # or it would pass for 1 µm
        options |= {"resolution": (1 / metadata.voxel["X"], 1 / metadata.voxel["Y"]), "resolutionunit": "none"}
    fields = ({"finterval": metadata.interval} if metadata.interval else {}) | fields
    options |= {"imagej": True, "bigtiff": False, "compression": None, "planarconfig": None}
    return pixels.transpose(order), options | {"metadata": fields | {"axes": "".join(axes[i] for i in order)}}


def _escaped(value: Any) -> Any:
    """As ImageJ writes the µ of µm, since a TIFF's text is ASCII."""
    return re.sub(r"[^\0-\x7f]", lambda sign: f"\\u{ord(sign[0]):04X}", value) if isinstance(value, str) else value


def _is_photograph(picture: Picture, pixels: np.ndarray, axes: str) -> bool:
    """Whether it has EXIF that only Pillow can write, and is plain enough for Pillow."""
    is_grey = axes == "YX" and pixels.dtype.char in "BHf"
    is_colour = axes == "YXS" and pixels.dtype.char == "B" and pixels.shape[2] == 3 + (picture.alpha is not None)
    has_directory = {Directory.Exif, Directory.GPSInfo} & set(parsed(picture.metadata.exif))
    return (
        (is_grey or is_colour)
        and bool(has_directory)
        and not picture.metadata.mosaic
        and pixels.nbytes <= LARGEST_PLAIN
    )


def _write_with_exif(path: Path, pixels: np.ndarray, metadata: Metadata) -> None:
    options = {"icc_profile": metadata.icc, "dpi": density(metadata)}
    exif = portable(parsed(metadata.exif)).tobytes()
    Image.fromarray(pixels).save(path, "TIFF", exif=exif, **{key: value for key, value in options.items() if value})
