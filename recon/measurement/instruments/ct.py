"""Parallel-beam tomography: projections, perhaps with their flats and darks, or sinograms."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import torch
from scipy import ndimage

from recon.errors import ReconError
from recon.estimation.projections import beyond_the_circle, free_beam, is_truncated
from recon.estimation.rotation import angles_run_down, rotation_centre
from recon.files import Picture
from recon.files.metadata import voxel_of
from recon.measurement.base import Faults, Measurement
from recon.measurement.findings import Pixels, bad_pixels
from recon.measurement.instruments.scanner import Scanner, measurement_of
from recon.measurement.stated import Stated
from recon.notes import Note
from recon.physics import TomographyFamily
from recon.physics.offsets import row_offsets
from recon.physics.operators.beam import ParallelBeam
from recon.regions import evenly_spaced

LEAST_SHIFT = 0.3  # pixels: an axis nearer to the middle is taken to be there, since a shift would blur more
LEAST_TRANSMISSION = 1e-6  # below one count of any detector, so the pixel is dead
TRIED_SLICES = 5  # which stand for all, since they share their axis and their noise


@dataclass(frozen=True)
class CT(Scanner):
    family: TomographyFamily

    def slices(self, picture: Picture, stated: Stated, device: torch.device) -> Measurement:
        if picture.pixels.dtype.kind == "c" or "S" in picture.axes:
            raise ReconError("Projections must be real and grey. Convert the file.")
        family, notes = self.family, list[Note]()
        values, is_plain = _sinograms(picture, stated, notes)
        values, validity, subtracted = _mended(values, stated, notes)
        rows, count = values.shape[-2:]
        angles = picture.header.get("projections", {}).get("angles", np.arange(count) * family.span / count)
        if len(angles) != count or not np.isfinite(angles).all():
            raise ReconError(f"It has {count} projections and {np.isfinite(angles).sum()} angles. Mend the file.")
        if "projections" in picture.header and "angles" not in picture.header["projections"]:
            notes.append(Note("angles", {"span": family.span}))
        centre = _centre(values, angles, notes) if family.centre == "auto" else float(family.centre)
        values = _centred(values, centre).astype(np.float32)
        width = int(rows / 2**0.5)
        fits_square = ParallelBeam(angles, width, circle=False).detector == rows
        circle = not (is_plain and fits_square) if family.circle == "auto" else bool(family.circle)
        if not circle and not fits_square:
            raise ReconError(f"No square image has a diagonal of {rows} rows. Use physics.circle=true.")
        if not circle and family.circle == "auto":
            notes.append(Note("geometry"))
        tried = np.stack(evenly_spaced(values, TRIED_SLICES))[:, None]
        noise = stated.noise.resolve(tried)
        if circle and (is_truncated(tried, noise) if stated.truncated == "auto" else stated.truncated):
            # With no air in view, an even noise can pass for photons.
            noise = replace(stated.noise, model="gaussian").resolve(tried) if stated.noise.leaves_model_open else noise
            outside = np.stack([beyond_the_circle(plane, angles) for plane in _filled(values)])
            values, subtracted = values - outside, subtracted + _centred(outside, rows - 1 - centre)
            notes.append(Note("truncated"))
        scanner = replace(self, operator=ParallelBeam(angles, rows if circle else width, circle), measured_noise=noise)
        read = measurement_of(picture, values[:, None], [scanner] * len(values), notes, centre=round(centre, 2))
        return replace(read, faults=Faults(validity, subtracted))

    def voxel(self, picture: Picture) -> dict[str, float]:
        detector = picture.metadata.voxel if "A" in picture.axes else {}
        return voxel_of({"Z": detector.get("Y"), "Y": detector.get("X"), "X": detector.get("X")})


def instrument_for(physics: object) -> CT | None:
    return CT(physics) if isinstance(physics, TomographyFamily) else None


def _sinograms(picture: Picture, stated: Stated, notes: list[Note]) -> tuple[np.ndarray, bool]:
    """Line sums as (slice, detector, angle), and whether the file had them in just that form."""
    pixels, about = picture.pixels.astype(np.float32), picture.header.get("projections", {})
    if (axes := picture.axes) != "AYX" and sorted(axes) == sorted("AYX"):
        pixels, axes = pixels.transpose([axes.index(axis) for axis in "AYX"]), "AYX"
    if "flat" in about:
        dark = about.get("dark", 0.0)
        if any(np.shape(frame) not in ((), pixels.shape[1:]) for frame in (about["flat"], dark)):
            raise ReconError("Its flats or darks have another size than its projections. Mend the file.")
        with np.errstate(divide="ignore", invalid="ignore"):
            pixels = _line_sums(np.where(about["flat"] > dark, (pixels - dark) / (about["flat"] - dark), np.nan))
        notes.append(Note("flats.divided"))
    if "A" in axes:
        sinograms = np.moveaxis(pixels, (axes.index("X"), axes.index("A")), (-2, -1))
        sinograms, is_plain = sinograms.reshape(-1, *sinograms.shape[-2:]), False
    else:
        sinograms = Picture(pixels, picture.axes).planes()[:, 0]
        if not (is_plain := not angles_run_down(next(_filled(sinograms[len(sinograms) // 2 :])))):
            notes.append(Note("layout"))
            sinograms = sinograms.swapaxes(1, 2)
    if "flat" not in about:
        if flat := free_beam(sinograms) if stated.flat == "auto" else stated.flat:
            sinograms = _line_sums(sinograms / flat)
            notes.append(Note("flats.counts", {"flat": flat}))
        elif "projections" in picture.header:
            notes.append(Note("flats.none"))
    if count := int((~np.isfinite(sinograms)).sum()):
        notes.append(Note("not_finite.projections", {"count": count}))
    return sinograms, is_plain


def _line_sums(passed: np.ndarray) -> np.ndarray:
    return -np.log(np.where(passed > LEAST_TRANSMISSION, passed, np.nan)).astype(np.float32)


def _mended(sinograms: np.ndarray, stated: Stated, notes: list[Note]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """With NaN for zingers and dead pixels, and less the offsets that would draw rings; their validity; the offsets."""
    pixels = Pixels(np.array(sinograms), (~np.isfinite(sinograms)).astype(np.uint8), None, stated)
    notes += bad_pixels.mark(pixels)
    known, offsets = pixels.known(), np.zeros((*sinograms.shape[:2], 1), np.float32)
    for plane, its_offsets in zip(known, offsets, strict=True) if stated.stripes else ():
        if (found := row_offsets(plane)) is not None:
            its_offsets[:] = found
    notes += [Note("stripes", {"lines": "detector's pixels"})] * bool(offsets.any())
    return known - offsets, pixels.validity, np.broadcast_to(offsets, known.shape)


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


def _centre(sinograms: np.ndarray, angles: np.ndarray, notes: list[Note]) -> float:
    tried, middle = _filled(np.stack(evenly_spaced(sinograms, TRIED_SLICES))), (sinograms.shape[1] - 1) / 2
    centre = rotation_centre(max(tried, key=np.std), angles)
    if centre is None:
        notes.append(Note("centre.unknown"))
    elif abs(centre - middle) > LEAST_SHIFT:
        notes.append(Note("centre.found", {"centre": centre}))
        return centre
    return middle


def _centred(sinograms: np.ndarray, centre: float) -> np.ndarray:
    """With the axis of rotation moved to the detector's middle."""
    is_missing, filled = ~np.isfinite(sinograms), np.stack(list(_filled(sinograms)))
    if abs(shift := (sinograms.shape[1] - 1) / 2 - centre) > 1e-3:
        filled = np.stack([ndimage.shift(plane, (shift, 0), mode="nearest") for plane in filled])
        is_missing = ndimage.shift(is_missing, (0, round(shift), 0), order=0)
    return np.where(is_missing, np.nan, filled)
