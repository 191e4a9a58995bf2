"""Any linear operator whose measurement is no picture of its scene. Each slice is a channel, and is solved whole."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import torch
from deepinv.physics import LinearPhysics, NoiseModel, Physics
from torch import Tensor

from recon.errors import ReconError
from recon.estimation.correlation import Denoise
from recon.estimation.noise import Noise, NoiseRequest
from recon.files import Picture
from recon.files.metadata import Metadata
from recon.files.picture import from_array
from recon.measurement.base import Measurement
from recon.measurement.instruments.base import Instrument, Output
from recon.measurement.stated import Stated
from recon.measurement.units import Levels, Units
from recon.methods import Method
from recon.notes import Note
from recon.physics import PhysicsFamily, SensingFamily
from recon.physics.operators.foreign import detached_copy
from recon.physics.operators.inpainting import with_mask
from recon.physics.operators.nonlinear import is_linear
from recon.physics.operators.operator import Operator


@dataclass(frozen=True)
class Scanner(Instrument):
    """A kind of scanner overrides `slices`, and perhaps `as_images`."""

    family: PhysicsFamily | LinearPhysics  # what the user gave
    operator: LinearPhysics | None = None  # of one slice or batch
    measured_noise: Noise | None = None  # where the scanner has a way of its own to tell it
    is_batch: bool = False  # the file had deepinv's axes, (1, channel, …), and so has the result

    def slices(self, picture: Picture, stated: Stated, device: torch.device) -> Measurement:
        """See `measurement_of`. The operator is shown the file as an image, or else as the batch of one that it is."""
        failure = "This physics takes one measurement a file. Split the file."
        for values in (_as_channels(a) for a in (picture.planes(), picture.pixels) if len(a) == 1):
            y = torch.from_numpy(values).nan_to_num().to(device)
            scanner = replace(self.for_batch(y, y.new_empty(0), {}), is_batch=values.shape == picture.pixels.shape)
            if not is_linear(scanner.operator, y):
                raise ReconError(
                    "This physics is not linear, or has a sensor_model, so the file cannot be rescaled as "
                    'the priors need. Call recon.load("deq")(y, physics), on images from 0 to 1.'
                )
            if not (misfit := _misfit(scanner.operator, y)):
                notes = [Note("not_finite", {"count": count})] if (count := np.isnan(values).sum()) else []
                return measurement_of(picture, values, [scanner], notes)
            failure = f"This physics cannot have measured {picture.pixels.shape} values ({misfit}). Check its size."
        raise ReconError(failure)

    def as_images(
        self, measurement: Measurement, arrays: dict[str, np.ndarray], residual: np.ndarray, noises: Sequence[Noise]
    ) -> dict[str, np.ndarray]:
        """What the user sees of `arrays`. All are (slice, sample, height, width)."""
        if measurement.source.pixels.dtype.kind != "c":
            return arrays
        return {name: np.linalg.norm(x, axis=1, keepdims=True) for name, x in arrays.items()}

    def read(self, picture: Picture, stated: Stated, device: torch.device) -> Measurement:
        if not np.isfinite(picture.pixels).any():
            raise ReconError("It has no finite value. Mend the file.")
        return self.slices(picture, stated, device)

    def noise(self, values: np.ndarray, request: NoiseRequest, denoise: Denoise | None = None) -> tuple[Noise, Noise]:
        noise = self.measured_noise or request.resolve(values)
        return noise, noise

    @torch.no_grad()
    def levels(self, values: np.ndarray, noise: Noise, device: torch.device) -> Levels:
        """Its `peak` is that of the image, which the values themselves do not tell."""
        assert self.operator is not None
        values = np.nan_to_num(values)
        guess = Operator(self.operator.to(device), 1).first_guess(torch.from_numpy(values).to(device) - noise.offset)
        return Levels(bright=float(np.quantile(np.abs(values), 0.999)), peak=float(guess.abs().max()))

    def units(self, levels: Levels, noise: Noise, scale: float | None, most_noise: float = Method.most_noise) -> Units:
        return Units(noise.offset, scale or levels.peak or 1.0)

    def physics(self, known: np.ndarray, noise: NoiseModel, *, whole: bool) -> LinearPhysics:
        assert self.operator is not None
        physics = detached_copy(self.operator)
        physics.noise_model = noise
        return with_mask(physics, known)

    def for_batch(self, y: Tensor, truth: Tensor, parameters: dict[str, Tensor]) -> Self:
        if isinstance(self.family, SensingFamily) and truth.numel():
            operator = self.family.draw(truth, [])
        elif isinstance(self.family, PhysicsFamily):
            operator = self.family.for_measurement(y)
        else:
            operator = detached_copy(self.family).to(y.device)
            operator.update_parameters(**parameters)
        return replace(self, operator=operator)

    def finish(
        self, measurement: Measurement, arrays: dict[str, np.ndarray], residual: np.ndarray, noises: Sequence[Noise]
    ) -> Output:
        images = self.as_images(measurement, {name: x[:, 0] for name, x in arrays.items()}, residual[:, 0], noises)
        if self.is_batch:
            return Output(Picture(image := images["image"], "YX".rjust(image.ndim, "Q")), images)
        images = {name: np.moveaxis(x, 1, -1) if x.shape[1] > 1 else x[:, 0] for name, x in images.items()}
        metadata = self.result_like(measurement.source).metadata
        if len(image := images["image"]) > 1:
            return Output(Picture(image, "ZYXS"[: image.ndim], metadata=metadata), images)
        return Output(from_array(image[0], metadata=metadata), {name: x[0] for name, x in images.items()})

    def voxel(self, picture: Picture) -> dict[str, float]:
        """Of the image, as far as the measurement's file tells it."""
        return {}

    def result_like(self, picture: Picture) -> Picture:
        """All else that the file says is of the measurement, and is named as lost."""
        voxel = self.voxel(picture)
        lost = replace(picture.metadata, voxel={} if voxel else picture.metadata.voxel, dpi=None).lacking_in(Metadata())
        return from_array(np.zeros((8, 8), np.float32), metadata=Metadata(voxel, others=tuple(lost)))


def measurement_of(
    source: Picture, values: np.ndarray, scanners: Sequence[Scanner], notes: Sequence[Note], **figures: float
) -> Measurement:
    """`values` is (slice, channel, *measurement), with NaN if missing. A scanner has its slice's operator."""
    validity = np.isnan(values).astype(np.uint8)[:, None]
    return Measurement(source, np.nan_to_num(values)[:, None], validity, tuple(scanners), tuple(notes), figures=figures)


def instrument_for(physics: object) -> Scanner | None:
    return Scanner(physics) if isinstance(physics, PhysicsFamily | Physics) else None


def _as_channels(planes: np.ndarray) -> np.ndarray:
    """Real and imaginary parts are two channels, and what is not finite is NaN."""
    planes = np.where(np.isfinite(planes), planes, np.nan * (1 + 1j) if planes.dtype.kind == "c" else np.nan)
    return (np.concatenate([planes.real, planes.imag], 1) if planes.dtype.kind == "c" else planes).astype(np.float32)


@torch.no_grad()
def _misfit(operator: LinearPhysics | None, y: Tensor) -> str | None:
    """Why the operator cannot take `y`, if it cannot."""
    assert operator is not None
    try:
        shape = tuple(operator.A(operator.A_adjoint(y)).shape)
    except (RuntimeError, ValueError, IndexError, AssertionError) as error:
        return str(error).partition("\n")[0][:100].rstrip(".")
    return None if shape == y.shape else f"it gives {shape}"
