"""What the `physics` configs build: recipes for an operator, given the images that it will measure."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path

import numpy as np
import torch
from deepinv import physics as deepinv_physics
from deepinv.physics import LinearPhysics
from deepinv.physics.generator import GaussianMaskGenerator
from torch import Tensor

from recon.errors import ReconError, require_count, require_number
from recon.files.formats import read_picture
from recon.files.picture import Picture, from_array
from recon.physics.operators.beam import ParallelBeam
from recon.physics.operators.blur import Blur
from recon.physics.operators.downsampling import Downsampling
from recon.physics.operators.inpainting import Inpainting
from recon.physics.operators.kernels import is_named, load_kernel, load_psf
from recon.physics.operators.patterns import PATTERNS
from recon.physics.operators.psf import Kernel, Psf
from recon.physics.operators.psf_grid import PsfGrid, for_operator, sharpest
from recon.physics.operators.sensing import CompressedSensing
from recon.physics.operators.varying import VaryingBlur

Rngs = Sequence[np.random.Generator]
LARGEST_GRIDS = 2**30  # bytes


class PhysicsFamily(ABC):
    """Operators that depend on the images' size, or differ from sample to sample."""

    def prepare(self, images: Tensor) -> Tensor:
        """The images, in the form that the operator takes.

        Args:
            images: Clean ones, as (batch, channel, *space).
        """
        return images

    @abstractmethod
    def draw(self, images: Tensor, rngs: Rngs) -> LinearPhysics:
        """The operator for a batch.

        Args:
            images: What `prepare` gave.
            rngs: A random generator for each sample.
        """

    def for_measurement(self, y: Tensor) -> LinearPhysics:
        """The operator that made a measurement which was read from a file.

        Args:
            y: That measurement, as (batch, channel, ...).
        """
        raise ReconError(
            f"{type(self).__name__} cannot be told from a file. Use it in `recon evaluate`, or from Python."
        )


@dataclass(frozen=True)
class BlurFamily(PhysicsFamily):
    """Blur by a stored or named kernel. `shake` and `random` draw a new one for each sample.

    Args:
        kernel: A file, or a name as `load_kernel` takes it.
        boundary: "circular" or "unknown".
        recenter: Whether a file's kernel is moved to its middle.
        mask: Pixels of the blurred image that are known, as `MaskFamily` takes them; None for all.
        grid: For a blur that varies, [rows, columns] or [layers, rows, columns]. `kernel` then holds or lists so many
            kernels, which are spread over each image as `VaryingBlur` does it.
    """

    kernel: str | np.ndarray | None
    boundary: str = "circular"
    recenter: bool = False
    mask: str | float | np.ndarray | None = None
    grid: Sequence[int] | None = None

    @cached_property
    def psf(self) -> Psf | PsfGrid:
        return load_psf(self._source) if self.grid is None else PsfGrid.read(self._source, self.grid)

    @cached_property
    def fixed(self) -> Kernel:
        """Of a grid, the sharpest."""
        return load_kernel(self._source, recenter=self.recenter) if self.grid is None else Kernel(sharpest(self._cells))

    @cached_property
    def _cells(self) -> np.ndarray:
        assert isinstance(self.psf, PsfGrid)
        return self.psf.kernels(recenter=self.recenter).weights

    @cached_property
    def masks(self) -> "MaskFamily | None":
        return None if self.mask is None else MaskFamily(self.mask)

    @property
    def _source(self) -> str | np.ndarray:
        if self.kernel is None:
            raise ReconError("physics=blur needs physics.kernel: a PSF file, or a name such as gaussian:1.5.")
        return self.kernel if isinstance(self.kernel, np.ndarray) else str(self.kernel)

    def draw(self, images: Tensor, rngs: Rngs) -> Blur | VaryingBlur | Inpainting:
        blur: Blur | VaryingBlur
        if self.grid is not None:
            blur = VaryingBlur(for_operator(self._cells), self.boundary)
        elif isinstance(self.kernel, str) and is_named(self.kernel):
            blur = Blur(np.stack([load_kernel(self.kernel, rng=rng).weights for rng in rngs])[:, None], self.boundary)
        else:
            blur = Blur(self.fixed.weights, self.boundary)
        return blur if self.masks is None else Inpainting(self.masks.draw(blur.frame(images), rngs).mask, blur)


@dataclass(frozen=True)
class MaskFamily(PhysicsFamily):
    """Inpainting.

    Args:
        mask: A file or array that is non-zero where pixels are known; the share that is known, at random; "holes" for
            random blots and lines; or "bayer" for a mosaic of colours, of which a grey image keeps the green pixels.
    """

    mask: str | float | np.ndarray | None

    @cached_property
    def fixed(self) -> np.ndarray | float | str:
        if self.mask is None:
            raise ReconError("physics=inpainting needs physics.mask: a file that is non-zero where pixels are known.")
        if isinstance(self.mask, np.ndarray):
            return _known(from_array(self.mask), "The mask")
        if self.mask in PATTERNS and not Path(str(self.mask)).is_file():
            return self.mask
        try:
            share = float(self.mask)
        except ValueError:
            return _known(read_picture(str(self.mask), allow_text=True), f"The mask {self.mask}")
        if not 0 < share <= 1:
            raise ReconError(f"physics.mask must be a file, or the share of known pixels in (0, 1], not {self.mask}.")
        return share

    def draw(self, images: Tensor, rngs: Rngs) -> Inpainting:
        if isinstance(self.fixed, np.ndarray):
            return Inpainting(self.fixed)
        if isinstance(self.fixed, str):
            return Inpainting(np.stack([PATTERNS[self.fixed](tuple(images.shape[1:]), rng) for rng in rngs]))
        return Inpainting(np.stack([rng.random((1, *images.shape[2:])) < self.fixed for rng in rngs]))


def _known(mask: Picture, subject: str) -> np.ndarray:
    known = (np.nan_to_num(mask.planes()) != 0).any(1)
    if not known.any():
        raise ReconError(f"{subject} is all zero. Make it non-zero where pixels are known.")
    return known[0] if len(known) == 1 else known


@dataclass(frozen=True)
class DownsamplingFamily(PhysicsFamily):
    """Block means. Images are cropped to a multiple of the factor.

    Args:
        factor: The side of a block, in pixels.
        kernel: A blur on the fine grid, as `BlurFamily` takes it; None for none.
        boundary: That blur's.
        mask: Pixels of the coarse image that are known, as `MaskFamily` takes them; None for all.
        grid: That of a blur that varies, as `BlurFamily` takes it.
    """

    factor: int = 2
    kernel: str | np.ndarray | None = None
    boundary: str = "circular"
    mask: str | float | np.ndarray | None = None
    grid: Sequence[int] | None = None

    def __post_init__(self) -> None:
        require_count("physics.factor", self.factor)

    @cached_property
    def blurs(self) -> BlurFamily | None:
        return None if self.kernel is None else BlurFamily(self.kernel, self.boundary, grid=self.grid)

    @cached_property
    def masks(self) -> MaskFamily | None:
        return None if self.mask is None else MaskFamily(self.mask)

    def prepare(self, images: Tensor) -> Tensor:
        framed = images if self.blurs is None else Blur(self.blurs.fixed.weights, self.boundary).frame(images)
        height, width = (n - f % self.factor for n, f in zip(images.shape[2:], framed.shape[2:], strict=True))
        return images[..., :height, :width]

    def draw(self, images: Tensor, rngs: Rngs) -> Downsampling | Inpainting:
        binning = Downsampling(self.factor, None if self.blurs is None else self.blurs.draw(images, rngs))
        return binning if self.masks is None else Inpainting(self.masks.draw(binning.A(images), rngs).mask, binning)


@dataclass(frozen=True)
class SensingFamily(PhysicsFamily):
    """Compressed sensing with one fixed matrix.

    Args:
        rows: The number of measurements, or below 1 their share of the pixels.
        seed: Of the matrix.
    """

    rows: float = 0.25
    seed: int = 0

    def draw(self, images: Tensor, rngs: Rngs) -> CompressedSensing:
        share = require_number("physics.rows", self.rows) < 1
        rows = max(1, round(self.rows * images[0, 0].numel())) if share else self.rows
        return CompressedSensing(images.shape[2:], rows, self.seed)  # type: ignore[arg-type]


@dataclass(frozen=True)
class MRIFamily(PhysicsFamily):
    """deepinv's single-coil MRI, with random Cartesian lines. Images become (real, imaginary) channels.

    Args:
        acceleration: One line in so many is simulated.
        phase: Whether `recon restore` writes the image's phase too, in radians.
    """

    acceleration: int = 4
    phase: bool = False

    def prepare(self, images: Tensor) -> Tensor:
        grey = images.mean(1, keepdim=True)
        return torch.cat([grey, torch.zeros_like(grey)], dim=1)

    def draw(self, images: Tensor, rngs: Rngs) -> LinearPhysics:
        acceleration = require_count("physics.acceleration", self.acceleration)
        with torch.device("cpu"):
            lines = GaussianMaskGenerator(images.shape[1:], acceleration=acceleration, rng=torch.Generator())
            masks = [lines.step(1, seed=int(rng.integers(2**31)))["mask"] for rng in rngs]
            return deepinv_physics.MRI(mask=torch.cat(masks))

    def for_measurement(self, y: Tensor) -> LinearPhysics:
        if y.shape[1] != 2:
            raise ReconError(
                "physics=mri needs complex, centred k-space, zero where it was not sampled. Give it as NPY or MAT."
            )
        return deepinv_physics.MRI(mask=(y != 0).any(1, keepdim=True).expand_as(y).to(y.dtype), device=y.device)


@dataclass(frozen=True)
class TomographyFamily(PhysicsFamily):
    """deepinv's parallel-beam tomography over 180°, scaled to unit norm. Images are cropped to squares.

    Args:
        angles: How many are simulated. `centre` and `span` are for `recon restore`.
        centre: The detector pixel under the axis of rotation, from 0; "auto" finds it.
        span: In degrees, over which the angles are spread evenly if the file states none.
        circle: Whether the image is as wide as the detector, or else its diagonal is. "auto" takes the diagonal for
            a sinogram in deepinv's layout, and in simulation. With true, simulated images are zero outside the circle.
    """

    angles: int = 40
    centre: float | str = "auto"
    span: float = 180.0
    circle: bool | str = "auto"

    def __post_init__(self) -> None:
        require_number("physics.centre", 1 if self.centre == "auto" else self.centre)
        require_number("physics.span", self.span)
        if self.circle not in ("auto", True, False):
            raise ReconError(f"physics.circle takes auto, true or false, not {self.circle!r}.")

    def prepare(self, images: Tensor) -> Tensor:
        side = min(images.shape[2:])
        square = images[..., :side, :side]
        return ParallelBeam((), side).within_circle(square) if self.circle is True else square

    def draw(self, images: Tensor, rngs: Rngs) -> LinearPhysics:
        count, width = require_count("physics.angles", self.angles), images.shape[-1]
        return _tomography(count, width, self.circle is True, True, images.device)

    def for_measurement(self, y: Tensor) -> LinearPhysics:
        """A sinogram of plain line sums has a column for each angle, and a row for each step of the diagonal."""
        width = int(y.shape[-2] / 2**0.5)
        if (rows := ParallelBeam((), width, circle=False).detector) != y.shape[-2]:
            raise ReconError(f"No square image has a sinogram of {y.shape[-2]} rows. Crop it to {rows}.")
        return _tomography(y.shape[-1], width, False, False, y.device)


@cache
def _tomography(angles: int, width: int, circle: bool, normalize: bool, device: torch.device) -> LinearPhysics:
    """deepinv's, unless its grids would be large."""
    if circle or 16 * angles * width**2 > LARGEST_GRIDS:
        plain = ParallelBeam([180 * i / angles for i in range(angles)], width, circle)
        gain = float(plain.squared_norm(torch.ones(1, device="cpu"))) ** -0.5 if normalize else 1.0
        return ParallelBeam(plain.angles, width, circle, gain=gain)
    with torch.inference_mode(False), torch.device(device):
        return deepinv_physics.Tomography(angles, width, normalize=normalize, device=device)
