"""FITS, plain or compressed, through Astropy."""

from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits

from recon.errors import ReconError
from recon.files.metadata import Metadata, fill_value
from recon.files.picture import Picture
from recon.files.request import Request, listed, require_stored
from recon.files.wcs import DISTORTION_TABLES, refine_cards, refine_table
from recon.threads import caught_warnings

STALE_CARDS = ("BSCALE", "BZERO", "BLANK", "CHECKSUM", "DATASUM", "DATAMIN", "DATAMAX")
MOSAICS = ("RGGB", "BGGR", "GRBG", "GBRG")


def read(path: Path, request: Request) -> Picture:
    with caught_warnings(), fits.open(path, memmap=False, ignore_blank=True) as file:
        tables = [unit for unit in file if unit.name in DISTORTION_TABLES and unit.is_image]
        units = {str(i): unit for i, unit in enumerate(file) if unit.is_image and len(unit.shape) > 1}
        units = {key: unit for key, unit in units.items() if unit not in tables or key == request.key}
        names = [unit.name for unit in units.values()]
        if all(names) and len(set(names)) == len(names) and request.key not in units:
            units = dict(zip(names, units.values(), strict=True))
        unit = units[request.choose(list(units))]
        for part in (unit, *tables):
            request.admit(part.shape)
            if not isinstance(part, fits.CompImageHDU):
                require_stored(path, part.shape, abs(part.header["BITPIX"]) / 8)
        blank = fill_value(unit.header.get("BLANK")) if unit.header["BITPIX"] > 0 else None
        no_data = None if blank is None else blank * unit.header.get("BSCALE", 1) + unit.header.get("BZERO", 0)
        pixels = np.asarray(unit.data)
        own = {
            "cards": _cards(unit),
            "primary": None if unit is file[0] else _cards(file[0]),
            "tables": [(np.asarray(table.data), _cards(table)) for table in tables if table is not unit],
        }
        rest = [other.name or "unnamed" for other in file if other is not unit and other not in tables and other.size]
    others = ("the FITS header, with any world coordinates", *[f"the other extensions ({listed(rest)})"] * bool(rest))
    pattern = str(own["cards"].get("BAYERPAT", "")).strip()
    metadata = Metadata(mosaic=pattern if pattern in MOSAICS else None, others=others, no_data=no_data)
    return Picture(pixels, "YX".rjust(pixels.ndim, "Q"), header={"fits": own}, metadata=metadata)


def _cards(unit: Any) -> fits.Header:
    for card in unit.header.cards:
        card.verify("silentfix+ignore")
    cards = unit.header.copy(strip=True)
    for name in STALE_CARDS:
        cards.remove(name, ignore_missing=True)
    return cards


def write(path: Path, picture: Picture, ending: str) -> None:
    if picture.alpha is not None or picture.pixels.dtype.kind == "c":
        raise ReconError("FITS cannot hold transparency or complex values. Write a .tif.")
    own = picture.header.get("fits", {"cards": fits.Header(), "primary": None, "tables": []})
    cards, tables = own["cards"].copy(), [fits.ImageHDU(data.copy(), header) for data, header in own["tables"]]
    if picture.zoom > 1:
        refine_cards(cards, picture.zoom)
        for table in tables:
            refine_table(table.data, table.header, picture.zoom)
    if picture.metadata.mosaic:
        cards["BAYERPAT"] = picture.metadata.mosaic
    pixels = np.moveaxis(picture.pixels, [picture.axes.index(axis) for axis in "YX"], [-2, -1])
    pixels = pixels.astype(np.float32) if pixels.dtype == np.float16 else pixels
    if (fill := picture.metadata.no_data) is not None and pixels.dtype.kind == "f":  # FITS has no other fill for these
        pixels = np.where(np.isclose(pixels, fill, rtol=1e-6, atol=0), np.nan, pixels)
    elif fill is not None:  # it is stored as signed, or if of one byte as unsigned
        cards["BLANK"] = (
            int(fill) - int(np.iinfo(pixels.dtype).min) - 2 ** (8 * pixels.itemsize - 1) * (pixels.itemsize > 1)
        )
    if ending.endswith(".fz"):
        is_short = pixels.dtype.kind in "iu" and pixels.itemsize <= 4
        lossless = {"compression_type": "RICE_1"} if is_short else {"compression_type": "GZIP_2", "quantize_level": 0}
        units = [fits.PrimaryHDU(header=own["primary"]), fits.CompImageHDU(pixels, cards, **lossless)]
    else:  # one unit, which inherits the primary header as an extension does
        cards.extend(own["primary"] or (), strip=False, unique=True)
        units = [fits.PrimaryHDU(pixels, cards)]
    with path.open("wb") as stream:
        fits.HDUList([*units, *tables]).writeto(stream, output_verify="silentfix+ignore")
