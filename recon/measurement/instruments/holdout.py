"""The two kinds of `HeldOut`: blocks of an image, and samples of k-space."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import torch
from scipy import ndimage
from torch import Tensor

from recon.estimation.noise import Noise
from recon.measurement.base import Measurement
from recon.measurement.instruments.base import Instrument
from recon.measurement.units import Units
from recon.methods import Method
from recon.physics.operators.coils import MOST_CALIBRATION, Coils
from recon.physics.operators.inpainting import unmasked
from recon.regions import central, evenly_spaced, middle, most_edges

# One block in each cell is held out: a ninth of the pixels. Smaller ones share their noise with their neighbours, and
# larger ones are so hard to fill that they say little of it.
BLOCK, CELL = 3, 9
WINDOW, KERNELS_A_WINDOW = 96, 3  # a side in pixels, and in kernels: enough to judge by, at a small share of the solve
FEWEST_BLOCKS = 40  # fewer give no standard error to go by
HELD_SHARE = 0.1  # of k-space: few enough to leave the problem as it is
FILTER_WIDTHS = (1.0, 2.0, 4.0)  # pixels, from a sharp scene to a soft one


@dataclass(frozen=True)
class HeldOutBlocks:
    """A window or two of one channel, as (window, sample, height, width), with NaN where it is missing."""

    values: np.ndarray
    instrument: Instrument
    is_whole: bool
    device: torch.device
    channels: Sequence[int]
    finds_noise = True

    @classmethod
    def of(cls, measurement: Measurement, channel: int, reach: int, device: torch.device) -> Self | None:
        """`reach` is the kernel's side. None if too few pixels are known, or differ, to judge anything by."""
        (image,) = evenly_spaced([item for item in measurement.known(channel) if not np.isnan(item).all()], 1)
        side = max(WINDOW, KERNELS_A_WINDOW * reach)
        places = [most_edges(image[len(image) // 2], side)]
        places += [central(image.shape[1:], side)] * (image[0].size > 8 * side**2)
        values = np.stack([place.cut(image) for place in places]).astype(np.float64)
        held = cls(values, measurement.instruments[channel].at(*places), places[0].is_whole, device, [channel])
        return held if len(held._sizes) >= FEWEST_BLOCKS and np.nanmax(values) > np.nanmin(values) else None

    def errors(self, method: Method, noise: Noise, units: Units) -> np.ndarray:
        physics = self.instrument.physics(self._is_shown, units.noise_model(noise), whole=self.is_whole)
        physics = physics.to(self.device)
        y = np.where(self._is_shown, (self.values - units.origin) / units.scale, 0).astype(np.float32)
        scene = method.solve(torch.from_numpy(y).to(self.device), physics, record_energy=False).scene
        return self._errors(unmasked(physics).A(scene).double().cpu().numpy() * units.scale + units.origin)

    def filter_errors(self) -> np.ndarray:
        """For a Gaussian mean of the pixels around each block, at its best width. It knows no PSF."""
        known = self._is_shown
        values = np.where(known, self.values, 0)

        def mean(width: float) -> np.ndarray:
            total, weight = (ndimage.gaussian_filter(a, width, axes=(2, 3)) for a in (values, 1.0 * known))
            return total / np.maximum(weight, 1e-12)

        return min((self._errors(mean(width)) for width in FILTER_WIDTHS), key=np.sum)

    @cached_property
    def _blocks(self) -> np.ndarray:
        """Each held-out value has its block's number, from 1."""
        count, _, height, width = self.values.shape
        blocks, rng = np.zeros(self.values.shape, int), np.random.default_rng(0)
        for number, (window, row, column) in enumerate(np.ndindex(count, height // CELL, width // CELL), 1):
            top, left = CELL * np.array([row, column]) + rng.integers(2, CELL - BLOCK - 1, 2)
            blocks[window, :, top : top + BLOCK, left : left + BLOCK] = number
        return blocks * np.isfinite(self.values)

    @property
    def _is_shown(self) -> np.ndarray:
        return np.isfinite(self.values) & (self._blocks == 0)

    @cached_property
    def _sizes(self) -> np.ndarray:
        return np.unique(self._blocks[self._blocks > 0], return_counts=True)[1]

    def _errors(self, predicted: np.ndarray) -> np.ndarray:
        is_held = self._blocks > 0
        numbers = np.unique(self._blocks[is_held], return_inverse=True)[1]
        return np.bincount(numbers, (predicted - self.values)[is_held] ** 2) / self._sizes


@dataclass(frozen=True)
class HeldOutKSpace:
    """One slice's (1, 2, coil, height, width) k-space. Its noise is white, so single samples are held out."""

    values: Tensor
    coils: Coils
    channels: Sequence[int]
    finds_noise = False  # the first estimate can only be too high: what speaks for more is an error of the coil maps

    def filter_errors(self) -> None:
        return None

    def errors(self, method: Method, noise: Noise, units: Units) -> np.ndarray:
        drawn = np.random.default_rng(0).random(self.coils.mask.shape) < HELD_SHARE
        middle(drawn, MOST_CALIBRATION)[...] = False  # the coil maps have seen those
        is_held = torch.from_numpy(drawn).to(self.values.device) & (self.coils.mask > 0)
        physics = self.coils.thinned(~is_held)
        physics.noise_model = units.noise_model(noise)
        scene = method.solve(physics.masked(self.values / units.scale), physics, record_energy=False).scene
        assert scene is not None
        return (self.coils.A(scene) * units.scale - self.values).square().mean((1, 2))[is_held].double().cpu().numpy()
