"""FITS, through Astropy (the `fits` extra)."""

import warnings
from pathlib import Path
from types import ModuleType

import numpy as np

from recon.errors import ReconError
from recon.files.picture import Picture, Request

STALE_CARDS = ("BSCALE", "BZERO", "BLANK", "CHECKSUM", "DATASUM", "DATAMIN", "DATAMAX")


def _astropy() -> ModuleType:
    try:
        from astropy.io import fits
    except ImportError as error:
        raise ReconError("FITS needs Astropy. Install it with: pip install astropy") from error
    return fits


def read(path: Path, request: Request) -> Picture:
    fits = _astropy()
    with warnings.catch_warnings(action="ignore"), fits.open(path, memmap=False) as file:
        units = {str(i): unit for i, unit in enumerate(file) if unit.is_image and len(unit.shape) > 1}
        names = [unit.name for unit in units.values()]
        if all(names) and len(set(names)) == len(names) and request.key not in units:
            units = dict(zip(names, units.values(), strict=True))
        key = request.choose(list(units))
        request.admit(units[key].shape)
        pixels = np.asarray(units[key].data)
        return Picture(pixels, "YX".rjust(pixels.ndim, "Q"), header={"fits": units[key].header.copy(strip=True)})


def write(path: Path, picture: Picture) -> None:
    fits = _astropy()
    if picture.alpha is not None:
        raise ReconError("FITS cannot hold transparency. Write a .png or .tif.")
    cards = picture.header.get("fits", fits.Header()).copy()
    for name in STALE_CARDS:
        cards.remove(name, ignore_missing=True)
    pixels = np.moveaxis(picture.pixels, [picture.axes.index(axis) for axis in "YX"], [-2, -1])
    fits.PrimaryHDU(pixels, cards).writeto(path, output_verify="silentfix+ignore")
