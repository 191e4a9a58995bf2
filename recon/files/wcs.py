"""World coordinates in a FITS header, for an image of `factor` times the rows and columns.

The keywords are those of Greisen and Calabretta (2002), of SIP (Shupe et al. 2005), of IRAF's physical
coordinates, and of the Digitized Sky Survey's plate solutions.
"""

import re
from typing import Any

import numpy as np

DISTORTION_TABLES = ("D2IMARR", "WCSDVARR")
PIXEL_SIZES = ("XPIXELSZ", "YPIXELSZ", "XPIXSZ", "YPIXSZ")


def refine_cards(cards: Any, factor: int) -> None:
    """In place. A header may hold several systems, which end in a letter each."""
    names = [name for name in dict.fromkeys(cards) if type(cards[name]) in (int, float)]
    for system in {
        match[2] for name in cards if (match := re.fullmatch(r"(CTYPE|CRPIX|CDELT|CRVAL)[12]([A-Z]?)", name))
    }:
        _refine_system(cards, names, system, factor)
    for name in names:
        if term := re.fullmatch(r"[AB]P?_(\d+)_(\d+)", name):
            cards[name] *= float(factor) ** (1 - int(term[1]) - int(term[2]))
        elif re.fullmatch(r"[AB]_DMAX|LTM[12]_[12]|CNPIX[12]", name):
            cards[name] *= factor
        elif name in PIXEL_SIZES:
            cards[name] /= factor
        elif name in ("LTV1", "LTV2"):
            cards[name] = _finer(cards[name], factor)


def _refine_system(cards: Any, names: list[str], system: str, factor: int) -> None:
    columns = [name for name in names if re.fullmatch(rf"CD\d+_[12]{system}", name)]
    matrix = [name for name in names if re.fullmatch(rf"PC\d+_\d+{system}" + r"|PC\d{6}" * (not system), name)]
    if matrix and not columns:
        is_old = "_" not in matrix[0]
        diagonal = [f"PC00{axis}00{axis}" if is_old else f"PC{axis}_{axis}{system}" for axis in (1, 2)]
        columns = [*{*diagonal, *(name for name in matrix if re.search(rf"(_|00)[12]{system}$", name))}]
    elif not columns:
        columns = [f"CDELT{axis}{system}" for axis in (1, 2)]
    else:  # beside a CD matrix these are only a courtesy
        columns += [name for name in (f"CDELT1{system}", f"CDELT2{system}") if name in names]
    for name in columns:
        cards[name] = cards.get(name, 1.0) / factor
    for name in (f"CRPIX1{system}", f"CRPIX2{system}"):
        cards[name] = _finer(cards.get(name, 0.0), factor)


def refine_table(shifts: np.ndarray, cards: Any, factor: int) -> None:
    """In place, of a table of shifts in pixels."""
    shifts *= factor
    for axis in (1, 2):
        cards[f"CRVAL{axis}"] = _finer(cards.get(f"CRVAL{axis}", 0.0), factor)
        cards[f"CDELT{axis}"] = cards.get(f"CDELT{axis}", 1.0) * factor


def _finer(pixel: float, factor: int) -> float:
    """Pixels count from 1, so the edge of the image is at a half."""
    return (pixel - 0.5) * factor + 0.5
