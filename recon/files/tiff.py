"""TIFF with its ImageJ and OME forms, through tifffile."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from logging.handlers import BufferingHandler
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from tifffile import EXTRASAMPLE, PHOTOMETRIC

from recon.errors import ReconError
from recon.files.picture import Picture, Request, from_samples, upright

IMAGEJ_LAYOUT = ("ImageJ", "images", "channels", "slices", "frames", "hyperstack")  # rewritten from the shape
OME_SIZES = ("PhysicalSize", "TimeIncrement")
READABLE = ("MINISBLACK", "MINISWHITE", "RGB", "PALETTE", "SEPARATED", "CFA", "LINEAR_RAW")


def read(path: Path, request: Request) -> Picture:
    with _refusing_damage(), tifffile.TiffFile(path) as file:
        series, notes = _choose_series(file, request)
        page, axes, shape = series[0].keyframe, series[0].axes, series[0].shape
        if len(series) > 1:
            axes, shape = "Q" + axes, (len(series), *shape)
        request.admit(shape)
        for frame in (frame for part in series for frame in part.pages if frame is not None):
            ends = (a + n for a, n in zip(frame.dataoffsets, frame.databytecounts, strict=False))
            if frame.parent is file and max(ends, default=0) > file.filehandle.size:
                raise EOFError("the pixel data is cut short")
        pixels = np.stack([part.asarray() for part in series]) if len(series) > 1 else series[0].asarray()
        header = _header(file, page, file.series.index(series[0]))
        picture = _as_shown(pixels.reshape(shape), axes, page, header, notes)
        return upright(picture, int(page.tags.valueof("Orientation", 1)))


@contextmanager
def _refusing_damage() -> Iterator[None]:
    """tifffile logs a broken chain of pages and carries on with part of the stack."""
    logger, handler = logging.getLogger("tifffile"), BufferingHandler(10**6)
    propagate, logger.propagate = logger.propagate, False
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.propagate = propagate
    for message in (record.getMessage() for record in handler.buffer):
        if any(sign in message for sign in ("invalid page offset", "corrupted", "missing", "failed to read")):
            raise EOFError("some of its pages are missing")


def _choose_series(file: tifffile.TiffFile, request: Request) -> tuple[list[Any], tuple[str, ...]]:
    series = file.series
    if request.key is not None:
        return [series[int(request.choose([str(i) for i in range(len(series))]))]], ()
    if not file.is_ome and len({(part.shape, part.dtype) for part in series}) == 1:
        return list(series), ()  # a stack that was saved page by page
    note = f"The file holds {len(series)} images, and the first was read. FILE:1 names the second."
    return [series[0]], (note,) if len(series) > 1 else ()


def _header(file: tifffile.TiffFile, page: Any, series_index: int) -> dict[str, Any]:
    options: dict[str, Any] = {"bigtiff": file.is_bigtiff}
    if "XResolution" in page.tags and all(page.resolution):
        turned = page.tags.valueof("Orientation", 1) >= 5
        options |= {
            "resolution": page.resolution[:: -1 if turned else 1],
            "resolutionunit": page.resolutionunit,
        }
    if page.iccprofile and page.photometric != PHOTOMETRIC.SEPARATED:
        options["iccprofile"] = page.iccprofile
    header: dict[str, Any] = {"tiff": options}
    # A scientific camera names itself too, but writes no EXIF, and its values are linear.
    if page.photometric == PHOTOMETRIC.RGB and "ExifTag" in page.tags and "Model" in page.tags:
        header["camera"] = str(page.tags.valueof("Model"))
    if file.is_ome:
        images = tifffile.xml2dict(file.ome_metadata or "")["OME"]["Image"]
        pixels = (images[series_index] if isinstance(images, list) else images)["Pixels"]
        header["ome"] = {name: value for name, value in pixels.items() if name.startswith(OME_SIZES)}
        channels = pixels.get("Channel", [])
        names = [channel.get("Name") for channel in (channels if isinstance(channels, list) else [channels])]
        if names and None not in names:
            header["ome"]["Channel"] = {"Name": [str(name) for name in names]}
    elif file.is_imagej:
        header["imagej"] = {k: v for k, v in (file.imagej_metadata or {}).items() if k not in IMAGEJ_LAYOUT}
    elif file.shaped_metadata:
        described = file.shaped_metadata[series_index]
        header["described"] = {k: v for k, v in described.items() if k not in ("shape", "axes", "truncated")}
    return header


def _as_shown(pixels: np.ndarray, axes: str, page: Any, header: dict[str, Any], notes: tuple[str, ...]) -> Picture:
    """Undo the ways in which a TIFF's numbers differ from the brightness that it shows."""
    kind = PHOTOMETRIC(page.photometric).name
    if kind not in READABLE and not (kind == "YCBCR" and page.compression in (6, 7)):
        raise ReconError(f"its colours are stored as {kind}. Save it as grey or RGB.")
    if "Y" not in axes or "X" not in axes:
        raise ReconError(f"its axes are {axes}, without rows and columns. Choose an image.")
    white = 2**page.bitspersample - 1 if pixels.dtype.kind == "u" else None
    alpha = bool(page.extrasamples) and page.extrasamples[-1] != EXTRASAMPLE.UNSPECIFIED
    if alpha:
        header["tiff"]["extrasamples"] = page.extrasamples
    # In ImageJ a palette only tints measured values.
    if kind == "PALETTE" and "imagej" not in header and "S" not in axes:
        palette = page.colormap.T if page.colormap.max() < 256 else page.colormap.T >> 8
        pixels, axes, white = palette.astype(np.uint8)[pixels.astype(np.uint16)], axes + "S", None
    elif pixels.dtype == bool:
        pixels, header["bilevel"] = pixels * np.uint8(255), True
    picture = from_samples(pixels, axes, alpha=alpha, white=white, header=header, notes=notes)
    if kind == "MINISWHITE":
        top = picture.full_scale if pixels.dtype.kind in "iu" else np.nanmax(picture.pixels)
        np.subtract(pixels.dtype.type(top), picture.pixels, out=picture.pixels)
    elif kind == "SEPARATED":
        light = np.moveaxis(1 - picture.pixels / picture.full_scale, axes.index("S"), -1)
        rgb = np.rint(light[..., :3] * light[..., 3:4] * picture.full_scale).astype(pixels.dtype)
        return Picture(rgb, axes.replace("S", "") + "S", picture.alpha, white, header, notes)
    return picture


def write(path: Path, picture: Picture) -> None:
    pixels, axes = picture.interleaved()
    header = picture.header
    options = {"compression": "zlib", **header.get("tiff", {})}
    samples = pixels.shape[-1] - (picture.alpha is not None) if "S" in axes else 1
    options["photometric"] = "rgb" if samples == 3 else "minisblack"
    if picture.alpha is not None:
        options.setdefault("extrasamples", [0] * (0 if samples == 3 else samples - 1) + ["unassalpha"])
    elif "S" in picture.axes and not picture.axes.endswith("S"):
        pixels, axes = picture.pixels, picture.axes
    if "S" in axes and pixels.shape[axes.index("S")] > 1:
        options["planarconfig"] = "contig" if axes.endswith("S") else "separate"
    if header.get("bilevel") and pixels.dtype == np.uint8 and "S" not in axes:
        pixels = pixels >= 128
    options["bigtiff"] = options.get("bigtiff", False) or pixels.nbytes > 2**32 - 2**25
    if "ome" in header:
        options |= {"ome": True, "metadata": {**header["ome"], "axes": axes}}
    elif "imagej" in header and _fits_imagej(pixels, axes):
        options |= {"imagej": True, "bigtiff": False, "compression": None}
        options["metadata"] = {**header["imagej"], "axes": axes.replace("I", "Z").replace("Q", "Z")}
    else:
        plain = {k: v for k, v in header.get("imagej", {}).items() if isinstance(v, str | int | float)}
        options["metadata"] = {**plain, **header.get("described", {}), "axes": axes}
    tifffile.imwrite(path, pixels, **options)


def _fits_imagej(pixels: np.ndarray, axes: str) -> bool:
    return pixels.dtype.char in ("B" if "S" in axes else "BHhf")
