"""Scenes that photographs lack: stars on an empty sky, line drawings, text and smooth shading."""

import string
import zlib
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage
from torch import Tensor

from recon.data.sources import Source
from recon.errors import unknown_name

SIDE = 160  # pixels: room to cut and shrink a patch
SKY = 0.02
COUNTS = {"train": 300, "val": 2, "test": 2}


@dataclass(frozen=True)
class Sketches(Source):
    """Star fields, line drawings and pages of text, drawn at random.

    Args:
        channels: 1 for grey, or 3 for colour.
        kinds: Some of "stars", "lines", "text"; "shading", which is a ramp with a few broad blobs, or quite flat;
            "spots", which are mostly faint, on a sky of 0.02; and "graphics", whose shapes and words have strong
            colours with sharp edges, as no JPEG has.
    """

    channels: int = 1
    kinds: Sequence[str] = ("stars", "lines", "text")

    def names(self, split: str) -> list[str]:
        for kind in (kind for kind in self.kinds if kind not in _KINDS):
            raise unknown_name("kind of sketch", kind, _KINDS)
        return [f"{kind} {split} {i}" for i in range(COUNTS[split]) for kind in self.kinds]

    def read(self, name: str) -> Tensor:
        rng = np.random.default_rng(zlib.crc32(name.encode()))
        kind = name.partition(" ")[0]
        if kind == "spots":
            return torch.from_numpy(SKY * _spots(rng)).float().repeat(1, self.channels, 1, 1)
        if kind == "graphics":
            image = torch.from_numpy(_graphics(rng)).float()[None]
            return image if self.channels == 3 else image.mean(1, keepdim=True)
        dark, light = rng.uniform(0, 0.08, self.channels), rng.uniform(0.5, 1, self.channels)
        ground, ink = (dark**2, light) if kind == "stars" or rng.random() < 0.4 else (light, dark)
        image = ground[:, None, None] + (ink - ground)[:, None, None] * _KINDS[kind](rng)
        return torch.from_numpy(image).float()[None]


def _stars(rng: np.random.Generator) -> np.ndarray:
    rows, columns = _profiles(rng, int(rng.choice([8, 30, 120])))
    return (rows * np.exp(rng.uniform(-3.5, 1, (len(rows), 1)))).T @ columns


def _spots(rng: np.random.Generator) -> np.ndarray:
    """In units of the sky, which is uneven in some."""
    rows, columns = _profiles(rng, int(rng.choice([20, 50, 120])))
    peaks = np.exp(rng.uniform(-0.3, 1.2) + rng.choice([0.7, 2, 4.5]) * rng.random((len(rows), 1)) ** 2)
    return (rows * peaks).T @ columns + 0.7 + _shading(rng)


def _profiles(rng: np.random.Generator, count: int) -> list[np.ndarray]:
    """Down and across, of so many Gaussians of one width."""
    width = rng.uniform(0.6, 2.2)
    return [np.exp(-0.5 * ((np.arange(SIDE) - rng.uniform(0, SIDE, (count, 1))) / width) ** 2) for _ in "yx"]


def _lines(rng: np.random.Generator) -> np.ndarray:
    zoom = int(rng.choice([1, 2, 4]))
    page = Image.new("L", (zoom * SIDE, zoom * SIDE))
    pen = ImageDraw.Draw(page)
    for _ in range(rng.integers(4, 25)):
        (left, right), (top, bottom) = np.sort(rng.integers(0, zoom * SIDE, (2, 2))).tolist()
        shade, width = int(rng.integers(100, 256)), int(rng.integers(1, 2 * zoom + 1))
        if rng.random() < 0.5:
            pen.line([left, top, right, bottom], shade, width)
        else:
            (pen.ellipse if rng.random() < 0.5 else pen.rectangle)([left, top, right, bottom], None, shade, width)
    return np.asarray(page.reduce(zoom)) / 255


def _text(rng: np.random.Generator) -> np.ndarray:
    page, size = Image.new("L", (SIDE, SIDE)), int(rng.integers(9, 28))
    letters = list(string.ascii_lowercase * 3 + string.ascii_uppercase + string.digits + " " * 18)
    for top in range(0, SIDE, int(size * rng.uniform(1.1, 2))):
        ImageDraw.Draw(page).text((0, top), "".join(rng.choice(letters, 40)), 255, ImageFont.load_default(size))
    return ndimage.gaussian_filter(np.asarray(page) / 255, rng.choice([0, 0.4, 0.8]))


def _graphics(rng: np.random.Generator) -> np.ndarray:
    def colour() -> tuple[int, ...]:
        return tuple((rng.beta(0.4, 0.4, rng.choice([1, 3], p=[0.2, 0.8])) * np.full(3, 255)).astype(int).tolist())

    zoom = int(rng.choice([1, 2, 4]))
    page = Image.new("RGB", (zoom * SIDE, zoom * SIDE), colour())
    pen = ImageDraw.Draw(page)
    for _ in range(rng.integers(6, 36)):
        corners, width = rng.integers(0, zoom * SIDE, (3, 2)), int(rng.integers(1, 3 * zoom + 1))
        fill, shape = colour() if rng.random() < 0.3 else None, rng.integers(4)
        if shape == 0:
            word, size = "".join(rng.choice(list(string.ascii_letters), 9)), zoom * int(rng.integers(9, 28))
            pen.text(tuple(corners[0].tolist()), word, colour(), ImageFont.load_default(size), "mm")
        elif shape == 1:
            pen.polygon(corners.ravel().tolist(), fill, colour(), width)
        else:
            (pen.ellipse, pen.rectangle)[shape - 2](np.sort(corners[:2], 0).ravel().tolist(), fill, colour(), width)
    return np.asarray(page.reduce(zoom)).transpose(2, 0, 1) / 255


def _shading(rng: np.random.Generator) -> np.ndarray:
    places = np.indices((SIDE, SIDE)) / SIDE
    field = np.tensordot(rng.normal(size=2), places, 1)
    for _ in range(rng.integers(0, 12)):
        distances = ((places - rng.random((2, 1, 1))) ** 2).sum(0)
        field += rng.normal() * np.exp(-distances / (2 * rng.uniform(0.03, 0.25) ** 2))
    return rng.uniform(0, 0.3) + rng.choice([0, 0.1, 0.7, 0.7, 0.7]) * (field - field.min()) / np.ptp(field)


_KINDS = {"stars": _stars, "lines": _lines, "text": _text, "shading": _shading, "spots": _spots, "graphics": _graphics}
