"""The first stage for measurements that are no pictures: k-space, projections, and those of a user's operator."""

import copy
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
import torch
from deepinv.physics import LinearPhysics
from scipy import ndimage

from recon.errors import ReconError
from recon.files import Picture
from recon.physics import MRIFamily, PhysicsFamily, TomographyFamily
from recon.physics.beam import ParallelBeam
from recon.physics.coils import Coils, coil_maps, noise_of, sampled
from recon.restoration.findings.rotation import angles_run_down, rotation_centre
from recon.restoration.noise import Noise, NoiseRequest
from recon.restoration.windows import spread

MOST_COILS = 128
OFF_CENTRE = 0.25  # of k-space: its peak is farther from the middle only if it is not centred
LEAST_SHIFT = 0.3  # pixels; an axis that is nearer to the middle is taken to be there
LEAST_TRANSMISSION = 1e-6


@dataclass
class Scan:
    """Slices, each with its own operator and noise."""

    values: np.ndarray  # (slice, channel, *measurement), with NaN where they are missing
    physics: list[LinearPhysics] = field(default_factory=list)
    noises: list[Noise] = field(default_factory=list)
    said: dict[str, str] = field(default_factory=dict)
    figures: dict[str, float] = field(default_factory=dict)  # for the record


def read_scan(picture: Picture, family: object, request: NoiseRequest, device: torch.device) -> Scan:
    if not np.isfinite(picture.pixels).any():
        raise ReconError("It has no finite value. Mend the file.")
    if isinstance(family, MRIFamily):
        return _kspace(picture, request)
    if isinstance(family, TomographyFamily):
        return _projections(picture, family, request)
    planes = picture.planes()
    if len(planes) > 1:
        raise ReconError("This physics takes one measurement a file. Split the file.")
    planes = np.where(np.isfinite(planes), planes, np.nan * (1 + 1j) if planes.dtype.kind == "c" else np.nan)
    values = (np.concatenate([planes.real, planes.imag], 1) if planes.dtype.kind == "c" else planes).astype(np.float32)
    y = torch.from_numpy(values).nan_to_num().to(device)
    physics = family.for_measurement(y) if isinstance(family, PhysicsFamily) else copy.copy(family)
    return Scan(values, [physics], [request.resolve(values)])


def kspace_slices(picture: Picture) -> np.ndarray:
    """As (slice, coil, height, width). Of unnamed axes, the shortest is the coils', and one more the slices'."""
    if picture.pixels.dtype.kind != "c":
        raise ReconError(
            "physics=mri needs complex, centred k-space, zero where it was not sampled. Give it as NPY, MAT or HDF5."
        )
    pixels, axes = picture.pixels, picture.axes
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


def as_parts(kspace: np.ndarray) -> torch.Tensor:
    """A slice's real and imaginary parts, as (2, coil, height, width). NaN is taken for not sampled."""
    kspace = np.where(np.isfinite(kspace).all(0), kspace, 0)
    if not kspace.any():
        raise ReconError("A slice's k-space is all zero. Remove it.")
    peak = np.unravel_index(np.abs(kspace).sum(0).argmax(), kspace.shape[1:])
    if any(abs(place - n / 2) > OFF_CENTRE * n for place, n in zip(peak, kspace.shape[1:], strict=True)):
        raise ReconError("Its k-space peaks far from the middle. Centre it with fftshift, or name the axes with axes=.")
    return torch.from_numpy(np.stack([kspace.real, kspace.imag]).astype(np.float32))


def _kspace(picture: Picture, request: NoiseRequest) -> Scan:
    if request.model == "poisson" or request.gain != "auto":
        raise ReconError("The noise of k-space is Gaussian. Leave noise out, or give noise.sigma.")
    slices = [as_parts(kspace) for kspace in kspace_slices(picture)]
    scan, shown = Scan(np.stack([kspace.numpy() for kspace in slices])), picture.header.get("shown")
    shown = shown and tuple(map(min, shown, scan.values.shape[-2:]))
    for kspace in slices:
        scan.physics.append(Coils(sampled(kspace)[None], coil_maps(kspace)[None], shown))
        scan.noises.append(Noise(noise_of(kspace) if request.sigma == "auto" else request.sigma))
    count, _, coils, height, width = scan.values.shape
    share = float(np.mean([sampled(kspace).float().mean() for kspace in slices]))
    scan.figures = {"coils": coils, "sampled": share}
    scan.said["kspace"] = (
        f"It was read as {count} slice{'s' * (count > 1)} of {height} × {width} from {coils} coil{'s' * (coils > 1)}, "
        f"{share:.0%} sampled. axes= says otherwise, with C for the coils and Z for the slices."
    )
    if not (is_finite := np.isfinite(picture.pixels)).all():
        scan.said["not_finite"] = f"{(~is_finite).sum()} values were NaN or infinite; they were taken as not sampled."
    return scan


def _projections(picture: Picture, family: TomographyFamily, request: NoiseRequest) -> Scan:
    if picture.pixels.dtype.kind == "c" or "S" in picture.axes:
        raise ReconError("Projections must be real and grey. Convert the file.")
    said: dict[str, str] = {}
    values, is_plain = _sinograms(picture, said)
    rows, count = values.shape[-2:]
    angles = picture.header.get("exchange", {}).get("angles", np.arange(count) * family.span / count)
    if len(angles) != count or not np.isfinite(angles).all():
        raise ReconError(f"It has {count} projections and {np.isfinite(angles).sum()} angles. Mend the file.")
    if "exchange" in picture.header and "angles" not in picture.header["exchange"]:
        said["angles"] = f"It states no angles, so they were spread over {family.span:g}°. physics.span sets that."
    is_missing = ~np.isfinite(values)
    filled = np.stack(list(_filled(values)))
    middle = (rows - 1) / 2
    centre = _centre(filled, angles, said) if family.centre == "auto" else float(family.centre)
    if abs(centre - middle) > 1e-3:
        filled = np.stack([ndimage.shift(plane, (middle - centre, 0), mode="nearest") for plane in filled])
        is_missing = ndimage.shift(is_missing, (0, round(middle - centre), 0), order=0)
    width = int(rows / 2**0.5)
    fits_square = ParallelBeam(angles, width, circle=False).detector == rows
    circle = not (is_plain and fits_square) if family.circle == "auto" else bool(family.circle)
    if not circle and not fits_square:
        raise ReconError(f"No square image has a diagonal of {rows} rows. Use physics.circle=true.")
    if not circle and family.circle == "auto":
        said["geometry"] = "The detector was taken to span the image's diagonal. physics.circle=true gives all it saw."
    values = np.where(is_missing, np.nan, filled)[:, None].astype(np.float32)
    physics = [ParallelBeam(angles, rows if circle else width, circle) for _ in values]
    noise = request.resolve(values[spread(np.arange(len(values)), 5)])
    return Scan(values, list(physics), [noise] * len(values), said, {"centre": round(centre, 2)})


def _sinograms(picture: Picture, said: dict[str, str]) -> tuple[np.ndarray, bool]:
    """Line sums as (slice, detector, angle), and whether the file had them in just that form."""
    pixels, about = picture.pixels.astype(np.float32), picture.header.get("exchange", {})
    if "flat" in about:
        dark = about.get("dark", 0.0)
        if any(np.shape(frame) not in ((), pixels.shape[1:]) for frame in (about["flat"], dark)):
            raise ReconError("Its flats or darks have another size than its projections. Mend the file.")
        with np.errstate(divide="ignore", invalid="ignore"):
            passed = np.where(about["flat"] > dark, (pixels - dark) / (about["flat"] - dark), np.nan)
        pixels = -np.log(np.where(passed > LEAST_TRANSMISSION, passed, np.nan)).astype(np.float32)
        said["flats"] = "The projections were divided by their flat, less any dark, and their logarithm was taken."
    elif "exchange" in picture.header:
        said["flats"] = "It has no flats, so its projections were taken for line sums as they are."
    if count := int((~np.isfinite(pixels)).sum()):
        said["not_finite"] = f"{count} values were dark, NaN or infinite; they were treated as missing."
    if "A" in picture.axes:
        sinograms = np.moveaxis(pixels, (picture.axes.index("X"), picture.axes.index("A")), (-2, -1))
        return sinograms.reshape(-1, *sinograms.shape[-2:]), False
    sinograms = Picture(pixels, picture.axes).planes()[:, 0]
    if angles_run_down(next(_filled(sinograms[len(sinograms) // 2 :]))):
        said["layout"] = "Its rows all have one sum, so each was taken for an angle."
        return sinograms.swapaxes(1, 2), False
    return sinograms, True


def _filled(sinograms: np.ndarray) -> Iterator[np.ndarray]:
    """Each missing value takes that of the nearest one, for the steps that need them all."""
    for plane in sinograms:
        holes = ~np.isfinite(plane)
        if holes.all():
            raise ReconError("A whole slice is dark or NaN. Crop it away.")
        yield (
            plane[*ndimage.distance_transform_edt(holes, return_distances=False, return_indices=True)]
            if holes.any()
            else plane
        )


def _centre(sinograms: np.ndarray, angles: np.ndarray, said: dict[str, str]) -> float:
    tried, middle = sinograms[spread(np.arange(len(sinograms)), 5)], (sinograms.shape[1] - 1) / 2
    centre = rotation_centre(max(tried, key=np.std), angles)
    if centre is None:
        said["centre"] = (
            "Its angles cannot tell the axis of rotation, which was put in the middle. physics.centre sets it."
        )
    elif abs(centre - middle) > LEAST_SHIFT:
        said["centre"] = f"The axis of rotation was found at detector pixel {centre:.2f}. physics.centre sets it."
        return centre
    return middle
