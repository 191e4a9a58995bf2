"""All that restoring and training ask of an instrument."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple, Protocol, Self

import numpy as np
import torch
from deepinv.physics import LinearPhysics, NoiseModel
from torch import Tensor

from recon.estimation.correlation import Denoise
from recon.estimation.noise import Noise, NoiseRequest
from recon.files import Picture
from recon.measurement.base import Measurement
from recon.measurement.stated import Stated
from recon.measurement.units import Levels, Units
from recon.methods import Method
from recon.physics.operators.psf import Psf
from recon.physics.operators.psf_grid import PsfGrid
from recon.regions import Region


class Output(NamedTuple):
    """A result in the axes of its file, before it is rounded."""

    like: Picture  # has its axes, type and metadata
    arrays: dict[str, np.ndarray]  # "image", and any other maps
    residual: np.ndarray | None = None  # the data less the fit, where that is a picture


class HeldOut(Protocol):
    """Values that are kept from a solve. A method that takes noise for detail fits best, but predicts these worst."""

    @property
    def channels(self) -> Sequence[int]:
        """Those that it stands for. It is taken from the middle one."""

    @property
    def finds_noise(self) -> bool:
        """Whether the best level is the noise's own, and so suits any method. If not, it is only ever lowered."""

    def errors(self, method: Method, noise: Noise, units: Units) -> np.ndarray:
        """Each group's mean squared error, as `method` predicts it when it is told `noise`."""

    def filter_errors(self) -> np.ndarray | None:
        """The same for a plain filter, if one can predict them."""


class Instrument(ABC):
    """Nothing else tests a physics's type. `read` gives each channel an instrument that knows its operator."""

    is_image = False  # the measurement shows the scene, in its units, and can be cut into tiles
    is_identity = False  # it is the scene, but for noise
    keeps_constants = False  # a constant scene is measured as that constant
    kernel: np.ndarray | None = None
    psf: Psf | PsfGrid | None = None  # what the kernel was made from
    cells: np.ndarray | None = None  # the kernels of a PSF that varies, of which `kernel` is the sharpest
    has_depth = False  # the kernel is a volume's
    mask: np.ndarray | None = None  # true where a value is measured
    masks_vary = False  # each measurement of a data set has holes of its own
    factor = 1  # the result has so many times the rows and columns
    spacing: tuple[float, ...] | None = None  # of a volume's voxels
    part = "slice"  # what a channel is called

    @abstractmethod
    def read(self, picture: Picture, stated: Stated, device: torch.device) -> Measurement: ...

    @abstractmethod
    def noise(self, values: np.ndarray, request: NoiseRequest, denoise: Denoise | None = None) -> tuple[Noise, Noise]:
        """Of one channel, with NaN where it is missing; and the same for a method that needs it to be even."""

    @abstractmethod
    def levels(self, values: np.ndarray, noise: Noise, device: torch.device) -> Levels:
        """How bright one channel is."""

    @abstractmethod
    def units(self, levels: Levels, noise: Noise, scale: float | None, most_noise: float = Method.most_noise) -> Units:
        """Those in which the priors see it. `scale` is the user's."""

    @abstractmethod
    def physics(self, known: np.ndarray, noise: NoiseModel, *, whole: bool) -> LinearPhysics:
        """The operator for a region whose values are `known`, and which may be the `whole` measurement."""

    @abstractmethod
    def finish(
        self, measurement: Measurement, arrays: dict[str, np.ndarray], residual: np.ndarray, noises: Sequence[Noise]
    ) -> Output:
        """From `arrays` and y − Ax as (channel, item, sample, *space), and the noise that each channel was allowed."""

    @abstractmethod
    def result_like(self, picture: Picture) -> Picture:
        """A picture of the result's kind, which is known before the work."""

    def regions(self, shape: tuple[int, ...], side: int | None) -> list[Region]:
        """Tiles with their margins, of about `side` pixels of the result; or with None, the whole."""
        return [Region()]

    def scene_shape(self, shape: Sequence[int]) -> tuple[int, ...]:
        """The unknowns behind a region of that shape, with those beyond its borders."""
        return tuple(shape)

    def at(self, *regions: Region) -> Self:
        """For a region of its measurement, or for one in each sample of a batch."""
        return self

    def with_spacing(self, spacing: tuple[float, ...]) -> "Instrument":
        """For planes that are solved together as a volume."""
        return self

    def held_out(self, measurement: Measurement, device: torch.device) -> list[HeldOut]:
        return []

    def check_can_read(self) -> None:  # noqa: B027
        """Refuse now what could restore no file."""

    def for_batch(self, y: Tensor, truth: Tensor, parameters: dict[str, Tensor]) -> "Instrument":
        """In the place of `read`, for a batch of a data set, which may store `parameters` of each sample's operator."""
        return self

    def as_truth(self, images: Tensor) -> Tensor:
        """A data set's true images, in the form of the results."""
        return images
