"""Cartesian MRI: complex k-space from one or several coils."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import torch
from deepinv.physics import LinearPhysics, NoiseModel
from scipy import fft
from torch import Tensor

from recon.errors import ReconError
from recon.estimation.noise import Noise
from recon.files import Picture
from recon.measurement.base import Measurement
from recon.measurement.instruments.base import HeldOut
from recon.measurement.instruments.holdout import HeldOutKSpace
from recon.measurement.instruments.scanner import Scanner, measurement_of
from recon.measurement.stated import Stated
from recon.notes import Note
from recon.physics import MRIFamily
from recon.physics.operators.coils import Coils, coil_maps, noise_of, sampled

MOST_COILS = 128  # no scanner has more, so that axis is something else
OFF_CENTRE = 0.25  # of k-space: its peak is farther from the middle only if it is not centred
ABOVE_NOISE = 6.0  # times the median sample: a slice of noise alone peaks anywhere, and lower than this


@dataclass(frozen=True)
class MRI(Scanner):
    family: MRIFamily

    @property
    def coils(self) -> Coils:
        assert isinstance(self.operator, Coils)
        return self.operator

    def calibrated(self, kspace: Tensor, shown: tuple[int, ...] | None = None) -> Self:
        """With the sampling, the coil maps and the noise of one slice, as `as_parts` gives it."""
        coils = Coils(sampled(kspace)[None], coil_maps(kspace)[None], shown)
        return replace(self, operator=coils, measured_noise=Noise(noise_of(kspace)))

    def slices(self, picture: Picture, stated: Stated, device: torch.device) -> Measurement:
        if stated.noise.model == "poisson" or stated.noise.gain != "auto":
            raise ReconError("The noise of k-space is Gaussian. Leave noise out, or give noise.sigma.")
        kspaces = [as_parts(kspace) for kspace in kspace_slices(picture)]
        _, coils, height, width = kspaces[0].shape
        shown = picture.header.get("shown") and tuple(map(min, picture.header["shown"][-2:], (height, width)))
        scanners = [self.calibrated(kspace, shown) for kspace in kspaces]
        if stated.noise.sigma != "auto":
            scanners = [replace(scanner, measured_noise=Noise(stated.noise.sigma)) for scanner in scanners]
        share = float(np.mean([scanner.coils.mask.mean() for scanner in scanners]))
        read_as = {"slices": len(kspaces), "height": height, "width": width, "coils": coils, "share": share}
        notes = [Note("kspace", read_as)]
        if count := (~np.isfinite(picture.pixels)).sum():
            notes.append(Note("not_finite.kspace", {"count": count}))
        values = np.stack([np.where(sampled(kspace), kspace, np.float32("nan")) for kspace in kspaces])
        return measurement_of(picture, values, scanners, notes, coils=coils, sampled=share)

    def voxel(self, picture: Picture) -> dict[str, float]:
        return picture.metadata.voxel if "shown" in picture.header else {}

    def physics(self, known: np.ndarray, noise: NoiseModel, *, whole: bool) -> LinearPhysics:
        return super().physics(np.ones(1, bool), noise, whole=whole)  # the operator has the sampling

    def held_out(self, measurement: Measurement, device: torch.device) -> list[HeldOut]:
        """Samples of the middle slice, for all."""
        count = len(measurement.values)
        y, coils = torch.from_numpy(measurement.values[count // 2]), _coils(measurement)[count // 2]
        return [HeldOutKSpace(y.to(device), coils.to(device), range(count))]

    def as_images(
        self, measurement: Measurement, arrays: dict[str, np.ndarray], residual: np.ndarray, noises: Sequence[Noise]
    ) -> dict[str, np.ndarray]:
        images, coils = super().as_images(measurement, arrays, residual, noises), _coils(measurement)
        parts = zip(coils, torch.from_numpy(arrays["image"]), torch.from_numpy(residual), noises, strict=True)
        images["image"] = np.stack([c.cpu().magnitude(x[None], r[None], n.sigma)[0].numpy() for c, x, r, n in parts])
        if self.family.phase is True:
            images["phase"] = np.stack(list(map(_phase, arrays["image"], coils)))
        return images

    def for_batch(self, y: Tensor, truth: Tensor, parameters: dict[str, Tensor]) -> Self:
        if "coil_maps" not in parameters:
            return super().for_batch(y, truth, parameters)
        masks, maps = torch.stack([sampled(kspace) for kspace in y]), torch.complex(*parameters["coil_maps"].unbind(1))
        return replace(self, operator=Coils(masks, maps.to(y.device), tuple(truth.shape[2:]) or None))

    def as_truth(self, images: Tensor) -> Tensor:
        """The maps take up the phase, so a real image stands for a complex one."""
        return self.family.prepare(images) if images.numel() and images.shape[1] == 1 else images


def instrument_for(physics: object) -> MRI | None:
    return MRI(physics) if isinstance(physics, MRIFamily) else None


def _coils(measurement: Measurement) -> list[Coils]:
    return [scanner.coils for scanner in measurement.instruments if isinstance(scanner, MRI)]


def _phase(image: np.ndarray, coils: Coils) -> np.ndarray:
    """As the first coil sees it: a coil's phase cannot be told from the object's."""
    first_coil = coils.frame(coils.inner.coil_maps[0, :1]).cpu().numpy()
    return np.angle(first_coil * (image[0] + 1j * image[1])).astype(np.float32)


def kspace_slices(picture: Picture) -> np.ndarray:
    """As (slice, coil, height, width). Of unnamed axes, the shortest is the coils', and one more the slices'."""
    if picture.pixels.dtype.kind != "c":
        raise ReconError(
            "physics=mri needs complex, centred k-space, zero where it was not sampled. Give it as NPY, MAT or HDF5."
        )
    pixels, axes = picture.pixels, picture.axes
    if picture.header.get("is_encoded_in_depth") and "Z" in axes:
        pixels = _along_the_readout(pixels, axes.index("Z"), picture.header.get("shown", (None,))[0])
    others = [i for i, axis in enumerate(axes) if axis not in "YX" and pixels.shape[i] > 1]
    unnamed = [i for i in others if axes[i] in "QI"]
    coils = [i for i in others if axes[i] in "CS"] or (unnamed[-1:] if axes.endswith("X") else unnamed[:1])
    space = [axes.index("Y"), axes.index("X")]
    # An array with its coils last is read as a stack of narrow images.
    if unnamed and axes.endswith("X") and pixels.shape[-1] < min(pixels.shape[-3:-1]) / 2:
        coils, space = [pixels.ndim - 1], [pixels.ndim - 3, pixels.ndim - 2]
    order = [*(i for i in range(pixels.ndim) if i not in (*coils, *space)), *coils, *space]
    count = int(np.prod([pixels.shape[i] for i in coils]))
    if count > MOST_COILS:
        raise ReconError(f"Its shape {pixels.shape} would have {count} coils. Name the axes, as in axes=ZYX or ZCYX.")
    return pixels.transpose(order).reshape(-1, count, *(pixels.shape[i] for i in space))


def _along_the_readout(kspace: np.ndarray, axis: int, shown: int | None) -> np.ndarray:
    """A volume's readout is measured whole, so its transform leaves slices that can each be solved alone."""
    slices = fft.fftshift(fft.ifft(fft.ifftshift(kspace, axis), axis=axis, norm="ortho"), axis)
    count = min(shown or kspace.shape[axis], kspace.shape[axis])
    return slices.take(np.arange(count) + kspace.shape[axis] // 2 - count // 2, axis)


def as_parts(kspace: np.ndarray) -> torch.Tensor:
    """A slice's real and imaginary parts, as (2, coil, height, width). NaN is taken for not sampled."""
    kspace = np.where(np.isfinite(kspace).all(0), kspace, 0)
    if not kspace.any():
        raise ReconError("A slice's k-space is all zero. Remove it.")
    sizes = np.abs(kspace).sum(0)
    offsets = np.abs(np.array(np.unravel_index(sizes.argmax(), sizes.shape)) / sizes.shape - 0.5)
    if offsets.max() > OFF_CENTRE and sizes.max() > ABOVE_NOISE * np.median(sizes[sizes > 0]):
        raise ReconError("Its k-space peaks far from the middle. Centre it with fftshift, or name the axes with axes=.")
    return torch.from_numpy(np.stack([kspace.real, kspace.imag]).astype(np.float32))
