"""Reading a TIFF, with its ImageJ, OME, LSM and STK forms, through tifffile."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from logging.handlers import BufferingHandler
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from tifffile import EXTRASAMPLE, PHOTOMETRIC

from recon.errors import ReconError
from recon.files import ome
from recon.files.paths import referred
from recon.files.picture import Picture, from_samples, upright
from recon.files.request import Request
from recon.files.tiff_metadata import described
from recon.files.tiff_writing import write
from recon.notes import Note

__all__ = ["files_of", "read", "write"]

POSITION = "R"  # of Micro-Manager's stage
READABLE = ("MINISBLACK", "MINISWHITE", "RGB", "PALETTE", "SEPARATED", "CFA", "LINEAR_RAW")


def files_of(path: Path, key: str | None) -> set[Path]:
    return ome.file_set(path).files


def read(path: Path, request: Request) -> Picture:
    with _refusing_damage():
        path, xml, _ = ome.file_set(path)
        # tifffile would take Micro-Manager's own index before the OME-XML, which alone has the metadata.
        with tifffile.TiffFile(path, omexml=xml, is_mmstack=False if xml else None) as file:
            if file.is_ndtiff and (index := path.with_name("NDTiff.index")).is_file():
                for name in {entry[1] for entry in tifffile.tifffile.read_ndtiff_index(index)}:
                    referred(name, path)
            has_positions = file.series[0].kind in ("mmstack", "ndtiff") and POSITION in file.series[0].axes
            series, notes = (file.series[:1], ()) if has_positions else _choose_series(file, request)
            page, axes, shape = series[0].keyframe, series[0].axes, series[0].shape
            if len(series) > 1:
                axes, shape = "Q" + axes, (len(series), *shape)
            request.admit(shape)
            for frame in (frame for part in series for frame in part.pages if frame is not None):
                ends = (a + n for a, n in zip(frame.dataoffsets, frame.databytecounts, strict=False))
                if frame.parent is file and max(ends, default=0) > file.filehandle.size:
                    raise EOFError("the pixel data is cut short")
            pixels = np.stack([part.asarray() for part in series]) if len(series) > 1 else series[0].asarray()
            header, metadata = described(path, file, page, file.series.index(series[0]), xml)
            pixels = pixels.reshape(shape)
            if has_positions:
                number, notes = request.choose_series([""] * shape[axes.index(POSITION)])
                pixels, axes = pixels.take(number, axes.index(POSITION)), axes.replace(POSITION, "")
            stored = Picture(pixels, axes, header=header, notes=notes, metadata=metadata)
            picture = _as_shown(stored, page, is_measured=file.is_imagej or file.is_lsm or file.is_stk)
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
        if "read_micromanager_metadata" in message:  # its display settings are often damaged, and hold no pixels
            continue
        if any(sign in message for sign in ("invalid page offset", "corrupted", "missing", "failed to read")):
            raise EOFError("some of its pages are missing")


def _choose_series(file: tifffile.TiffFile, request: Request) -> tuple[list[Any], tuple[Note, ...]]:
    series = [part for i, part in enumerate(file.series) if not (i and file.is_lsm)]  # its second is a thumbnail
    if request.key is None and not file.is_ome and len({(part.shape, part.dtype) for part in series}) == 1:
        return series, ()  # a stack that was saved page by page
    number, notes = request.choose_series([part.name for part in series])
    return [series[number]], notes


def _as_shown(stored: Picture, page: Any, *, is_measured: bool) -> Picture:
    """Undo the ways in which a TIFF's numbers differ from its brightness. Measured values stay as they are."""
    pixels, axes, header, metadata = stored.pixels, stored.axes, stored.header, stored.metadata
    kind = PHOTOMETRIC(page.photometric).name
    if kind not in READABLE and not (kind == "YCBCR" and page.compression in (6, 7)):
        raise ReconError(f"its colours are stored as {kind}. Save it as grey or RGB.")
    if "Y" not in axes or "X" not in axes:
        raise ReconError(f"its axes are {axes}, without rows and columns. Choose an image.")
    white = 2**page.bitspersample - 1 if pixels.dtype.kind == "u" else None
    alpha = bool(page.extrasamples) and page.extrasamples[-1] != EXTRASAMPLE.UNSPECIFIED
    if alpha:  # one writer's kind of alpha is not in the standard
        header["tiff"]["extrasamples"] = [min(int(sample), EXTRASAMPLE.UNASSALPHA) for sample in page.extrasamples]
    if page.colormap is not None and "S" not in axes:
        colours = page.colormap * np.uint16(257) if page.colormap.max() < 256 else page.colormap
        if kind == "PALETTE" and not is_measured and pixels.itemsize == 1:
            pixels, axes, white = (colours.T >> 8).astype(np.uint8)[pixels.astype(np.uint8)], axes + "S", None
        elif colours.shape in ((3, 2**8), (3, 2**12), (3, 2**16)):
            metadata = replace(metadata, palette=colours)
    if pixels.dtype == bool:
        pixels, header["bilevel"] = pixels * np.uint8(255), True
    metadata = replace(metadata, inverted=kind == "MINISWHITE" and is_measured)
    picture = from_samples(pixels, axes, alpha=alpha, white=white, header=header, notes=stored.notes, metadata=metadata)
    if kind == "MINISWHITE" and not is_measured:
        top = picture.full_scale if pixels.dtype.kind in "iu" else np.nanmax(picture.pixels)
        np.subtract(pixels.dtype.type(top), picture.pixels, out=picture.pixels)
    elif kind == "SEPARATED":
        light = np.moveaxis(1 - picture.pixels / picture.full_scale, axes.index("S"), -1)
        rgb = np.rint(light[..., :3] * light[..., 3:4] * picture.full_scale).astype(pixels.dtype)
        return replace(picture, pixels=rgb, axes=axes.replace("S", "") + "S")
    return picture
