"""A result's deviations on their way from a tile to the file, and the error of a sum."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from scipy import ndimage
from torch import Tensor

from recon.bayes.bands import BANDS, REACH, deviation_of_sums, gathered
from recon.errors import ReconError
from recon.files import Picture
from recon.measurement.transfer import Transfer
from recon.notes import Note

DEVIATIONS = ("uncertainty", *(f"band {k}" for k in range(BANDS)))  # as maps; the bands' are never written
ALIKE = 1.15  # at a spot or an edge the bands err together; fitted on validation spots
ROUNDING = 12**-0.5  # of a whole number


def with_bright_part(deviations: Tensor, bright: Tensor, is_bright: np.ndarray, factor: int) -> Tensor:
    """That part's own count only at its pixels: elsewhere it is dark, and is solved at far too large a scale."""
    near = ndimage.maximum_filter(is_bright.repeat(factor, -2).repeat(factor, -1), 3, axes=(-2, -1))
    return torch.hypot(deviations, bright * torch.from_numpy(near).to(bright))


def through_transfer(deviation: np.ndarray, light: np.ndarray, transfer: Transfer) -> np.ndarray:
    return (transfer.from_light(light + deviation) - transfer.from_light(light - deviation)) / 2


def as_stored(deviation: np.ndarray, losses: Sequence[Note], *, is_rounded: bool) -> np.ndarray:
    """With any factor that filled the result's type, and with its rounding."""
    factor = next((note.values["factor"] for note in losses if note.code == "rescaled"), 1)
    return np.hypot(factor * deviation, ROUNDING * is_rounded, dtype=np.float32)


@dataclass(frozen=True)
class Bands:
    """Each pixel's deviation and then the error's level in each band, as (1 + band, *axes)."""

    levels: np.ndarray
    axes: str
    joins_planes: bool

    def deviation_of_sum(self, weights: np.ndarray) -> float:
        """Planes or colours that were restored together are taken to err alike, which is the worst case."""
        last = [self.axes.index(axis) - len(self.axes) for axis in "YX"]
        weights, levels = (np.moveaxis(x, last, (-2, -1)) for x in (weights, self.levels))
        box = ndimage.find_objects((weights != 0).astype(np.int8))
        if not box:
            return 0.0
        near = (*box[0][:-2], *(slice(max(side.start - REACH, 0), side.stop + REACH) for side in box[0][-2:]))
        own, deviations = (torch.from_numpy(x.astype(np.float64)) for x in (weights[near], levels[:, *near]))
        planes = deviation_of_sums(own, gathered(deviations)).numpy()
        others = [axis for axis in self.axes if axis not in "YX"]
        joined = tuple(i for i, axis in enumerate(others) if axis == "S" or (self.joins_planes and axis != "C"))
        return ALIKE * float(np.linalg.norm(np.ravel(planes.sum(joined))))


def weights_of(region: object, picture: Picture) -> np.ndarray:
    """A user's mask, weights or slices, at the shape of the picture's pixels."""
    shape, parts = picture.pixels.shape, region if isinstance(region, tuple) else (region,)
    if all(isinstance(part, slice | int | np.integer) or part is ... for part in parts):
        weights = np.zeros(shape, np.float32)
        try:
            weights[parts] = 1
        except IndexError as error:
            raise ReconError(f"The region does not fit an image of shape {shape}: {error}. Change it.") from error
        return weights
    given = np.asarray(region.detach().cpu() if isinstance(region, Tensor) else region)
    if given.dtype.kind not in "biuf" or not np.isfinite(given).all():
        raise ReconError("A region is a mask, an array of finite weights, or slices as from np.s_. Give one.")
    plane = tuple(n if axis in "YX" else 1 for n, axis in zip(shape, picture.axes, strict=True))
    flat = tuple(shape[picture.axes.index(axis)] for axis in picture.axes if axis in "YX")
    if given.shape not in (shape, flat):
        raise ReconError(f"The region's shape is {given.shape}. Give the image's, {shape}, or that of its planes.")
    return np.broadcast_to(given if given.shape == shape else given.reshape(plane), shape)
