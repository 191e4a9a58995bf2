"""Synthetic scenes whose regions are known, for joint recovery and segmentation."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from skimage import data
from torch import Tensor

from recon.data.sources import Source
from recon.errors import ReconError, require_count, require_number
from recon.evaluation.regions import Regions
from recon.files import read_picture


@dataclass(frozen=True)
class Speckle(Source):
    """Simulated ultrasound reflectivity: x = ±Gamma(1/p, scale)^(1/p), with a p and a scale for each region.

    Args:
        shapes: p for each region.
        scales: The scale for each.
        mask: A file with one value for each region, in the order of `shapes`; by default, nested ellipses.
        size: The side of those, in pixels.
        count: The number of draws.
    """

    shapes: Sequence[float] = (0.6, 1.5)
    scales: Sequence[float] = (1.0, 1.0)
    mask: str | None = None
    size: int = 256
    count: int = 3

    @cached_property
    def labels(self) -> np.ndarray:
        if self.mask is None:
            rows, columns = np.mgrid[-1 : 1 : 1j * require_count("data.size", self.size), -1 : 1 : 1j * self.size]
            radius = np.hypot(rows / 0.8, (columns - 0.1) / 0.65)
            labels = np.digitize(radius, np.sqrt(np.linspace(0.25, 1, len(self.shapes) + 1)[1:-1]))
        else:
            pixels = read_picture(self.mask, allow_text=True).planes()[0, 0]
            labels = np.unique(pixels, return_inverse=True)[1].reshape(pixels.shape)
        if not labels.max() + 1 == len(self.shapes) == len(self.scales):
            raise ReconError(f"The mask has {labels.max() + 1} regions. Give as many data.shapes and data.scales.")
        return labels

    def names(self, split: str) -> list[str]:
        _ = self.labels  # a bad mask is an error of the run, not of one image
        return [f"draw {i}" for i in range(require_count("data.count", self.count))]

    def read(self, name: str) -> Tensor:
        rng = np.random.default_rng(int(name.split()[1]))
        p, scale = (
            np.array([require_number(f"data.{k}", v) for v in getattr(self, k)])[self.labels]
            for k in ("shapes", "scales")
        )
        x = rng.choice([-1, 1], p.shape) * rng.gamma(1 / p, scale) ** (1 / p)
        return torch.from_numpy(x).float()[None, None]

    def regions(self, name: str) -> Regions:
        return Regions(self.labels, ultrasound=True)


@dataclass(frozen=True)
class Textures(Source):
    """A square of grass and a disc of gravel on brick, from scikit-image, with values from 0 to 255.

    Args:
        size: The side, in pixels.
        shapes: A generalised Gaussian shape for each of the three. Each texture then keeps its pattern and takes
            that law's histogram, with the same mean and deviation as the others, so its values are not bounded.
        corner: The row and column at which the 512×512 textures are cut.
        order: Which of brick (0), grass (1) and gravel (2) fill the ground, the square and the disc.
        gains: A factor on the brightness of each of those regions.
    """

    size: int = 256
    shapes: Sequence[float] | None = None
    corner: int = 0
    order: Sequence[int] = (0, 1, 2)
    gains: Sequence[float] = (1.0, 1.0, 1.0)

    @cached_property
    def labels(self) -> np.ndarray:
        if require_count("data.size", self.size) + self.corner > 512 or self.corner < 0:
            raise ReconError("The textures have 512×512 pixels. Lower data.size or data.corner.")
        if self.shapes is not None and len(self.shapes) != 3:
            raise ReconError(f"There are three textures. Give three data.shapes, not {len(self.shapes)}.")
        if sorted(self.order) != [0, 1, 2] or len(self.gains) != 3:
            raise ReconError(
                "There are three textures. Give an order of 0, 1 and 2 as data.order, and three data.gains."
            )
        rows, columns = np.mgrid[0 : 1 : 1j * self.size, 0 : 1 : 1j * self.size]
        return 1 * (np.maximum(abs(rows - 0.28), abs(columns - 0.28)) < 0.2) + 2 * (
            np.hypot(rows - 0.7, columns - 0.7) < 0.22
        )

    def names(self, split: str) -> list[str]:
        _ = self.labels  # bad settings are an error of the run, not of one image
        return ["textures"]

    def read(self, name: str) -> Tensor:
        cut = slice(self.corner, self.corner + self.size)
        layers = [(data.brick, data.grass, data.gravel)[i]()[cut, cut] for i in self.order]
        if self.shapes is not None:
            layers = [_with_shape(layer, shape) for layer, shape in zip(layers, self.shapes, strict=True)]
        return torch.from_numpy(np.choose(self.labels, layers) * np.array(self.gains)[self.labels]).float()[None, None]

    def regions(self, name: str) -> Regions:
        return Regions(self.labels, ultrasound=False)


def _with_shape(texture: np.ndarray, shape: float) -> np.ndarray:
    from scipy import stats  # slow to import, and seldom needed

    law = stats.gennorm(require_number("data.shapes", shape))
    dithered = texture + np.random.default_rng(0).random(texture.shape)  # or equal bytes would stay equal
    quantiles = (stats.rankdata(dithered) - 0.5) / texture.size
    return 128 + 25 * law.ppf(quantiles).reshape(texture.shape) / law.std()
