"""From a file of beads, or one to take the voxel size from, to a PSF's file and its notes."""

import math
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from recon.errors import ReconError, require_count, require_number, unknown_name
from recon.estimation.psfs.beads import average_beads
from recon.estimation.psfs.measures import LEAST_SAMPLES, half_widths
from recon.estimation.psfs.microscope import IMMERSIONS, Microscope
from recon.files import Picture
from recon.files.metadata import Metadata, stated_voxel
from recon.physics.operators.psf import centred
from recon.physics.operators.psf_grid import checked_grid

FEW_BEADS = 3  # with fewer, no majority says what a single bead looks like
NYQUIST_SLACK = 1.05  # the limit is itself only so exact
USUAL_IMMERSIONS = ((0.96, "air"), (1.21, "water"), (np.inf, "oil"))  # below each aperture


@dataclass(frozen=True)
class Sample:
    """A file as (channel, [depth,] height, width), with what is known of its voxels."""

    channels: np.ndarray
    peak_value: float
    voxel: dict[str, float]
    size: tuple[int, ...] | None  # that the PSF should have

    @classmethod
    def of(cls, picture: Picture, axes: str, voxel: Any, size: Any) -> Self:
        """Frames of a time series are averaged."""
        pixels = picture.pixels
        if pixels.dtype.kind == "c":
            raise ReconError("The values are complex. Save their magnitude.")
        others = [i for i, axis in enumerate(axes) if axis not in "YX" and pixels.shape[i] > 1]
        depth = ([i for i in others if axes[i] == "Z"] or [i for i in others if axes[i] in "QI"])[-1:]
        bands = [i for i in others if i not in depth and axes[i] != "T"]
        if len(bands) > 1:
            raise ReconError(f"Its axes {axes} hold channels twice over. Name them, as in axes=TCZYX.")
        space = [*depth, axes.index("Y"), axes.index("X")]
        frames = [i for i in range(len(axes)) if i not in (*bands, *space)]
        count = pixels.shape[bands[0]] if bands else 1
        pixels = pixels.transpose(*frames, *bands, *space).reshape(-1, count, *(pixels.shape[i] for i in space))
        sizes = picture.metadata.voxel | ({} if voxel is None else stated_voxel(_numbers("voxel", voxel)))
        sizes = {axis: sizes[axis] for axis in "ZYX"[-len(space) :] if axis in sizes}
        if size is not None:
            size = tuple(
                require_count("size", n) | 1 for n in (size if isinstance(size, list) else [size] * len(space))
            )
            if len(size) != len(space) or min(size) < 3:
                raise ReconError(f"size takes {len(space)} numbers of at least 3 for this file, one for each axis.")
        return cls(pixels[0] if len(pixels) == 1 else pixels.mean(0), picture.full_scale, sizes, size)

    @property
    def axes(self) -> str:
        return "ZYX"[1 - self.channels.ndim :]


def _numbers(key: str, value: Any) -> Any:
    if isinstance(value, list) and len(value) not in (2, 3):
        raise ReconError(f"{key} takes one number, [y,x] or [z,y,x], not {value}.")
    return [require_number(key, n) for n in value] if isinstance(value, list) else require_number(key, value)


@dataclass
class Made:
    sample: Sample
    psfs: list[np.ndarray] = field(default_factory=list)  # one for each channel; with a grid, as (cell, *space)
    grid: tuple[int, ...] | None = None
    lines: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @property
    def picture(self) -> Picture:
        shape = tuple(np.max([psf.shape for psf in self.psfs], 0))
        pixels = np.stack([centred(psf, shape) for psf in self.psfs]).astype(np.float32)
        # The cells run along time, which ImageJ shows and no PSF otherwise has.
        metadata, axes = Metadata(self.sample.voxel), "T" * bool(self.grid) + self.sample.axes
        if len(pixels) == 1:
            return Picture(pixels[0], axes, metadata=metadata)
        return Picture(np.moveaxis(pixels, 0, -3), f"{axes[:-2]}CYX", metadata=metadata)

    def add(self, psf: np.ndarray, which: str, widths: np.ndarray) -> None:
        self.psfs.append(psf)
        voxel, axes = self.sample.voxel, self.sample.axes.lower()
        parts = [
            f"{axis} " + (f"{1e3 * width * size:.0f} nm ({width:.2f} voxels)" if size else f"{width:.2f} voxels")
            for axis, width, size in zip(axes, widths, (voxel.get(a.upper()) for a in axes), strict=True)
            if np.isfinite(width)
        ]
        self.lines.append(f"{which}width at half maximum: {', '.join(parts) or 'more than the PSF holds'}")

    def add_grid(self, psfs: np.ndarray, which: str, widths: np.ndarray) -> None:
        """With a table of the widths, which is laid out as the field is."""
        assert self.grid is not None
        self.psfs.append(psfs)
        axes, voxel = self.sample.axes, self.sample.voxel
        is_sized = len(voxel) == len(axes)
        entries = [
            " × ".join(f"{1e3 * w * voxel[a]:.0f}" if is_sized else f"{w:.2f}" for a, w in zip(axes, cell, strict=True))
            for cell in widths
        ]
        unit, (rows, columns) = "nm" if is_sized else "voxels", self.grid[-2:]
        self.lines.append(f"{which}widths at half maximum, as {' × '.join(axes.lower())} in {unit}:")
        for row, cells in enumerate(np.reshape(entries, (-1, columns))):
            layer = f"layer {row // rows + 1}" * (row % rows == 0 and len(entries) > rows * columns)
            self.lines.append(f"{layer:9}" + "   ".join(cell.rjust(max(map(len, entries))) for cell in cells))


def from_beads(sample: Sample, psf_grid: Any = None) -> Made:
    grid = None if psf_grid is None else checked_grid(psf_grid)
    if grid and grid[0] > 1 and len(sample.axes) == 2:
        raise ReconError("It has no depth. Give psf_grid=[rows,columns], or a stack of beads.")
    made = Made(sample, grid=grid and grid[-len(sample.axes) :])
    for number, stack in enumerate(sample.channels):
        which = f"channel {number}: " * (len(sample.channels) > 1)
        try:
            psf, used, rejected = average_beads(stack, sample.peak_value, sample.size, made.grid)
        except ReconError as error:
            raise ReconError(f"{which}{error}") from error
        reasons = ", ".join(f"{n} {reason.removesuffix('s' * (n == 1))}" for reason, n in rejected.items()) or "none"
        made.lines.append(f"{which}{used} bead{'s' * (used > 1)} used; rejected: {reasons}")
        widths = np.array([half_widths(cell) for cell in psf]) if grid else half_widths(psf)
        (made.add_grid if grid else made.add)(psf, which, widths)
        widths = widths.min(0) if grid else widths
        if coarse := [axis for axis, width in zip(sample.axes.lower(), widths, strict=True) if width < LEAST_SAMPLES]:
            made.warnings.append(
                f"{which}The beads are undersampled along {' and '.join(coarse)}: under {LEAST_SAMPLES:g} voxels wide. "
                "The PSF is inexact there, and deconvolution gains little. Take finer voxels."
            )
        if used < FEW_BEADS * math.prod(grid or ()):
            made.notes.append(f"{which}With so few beads, a clump cannot be told from a single one.")
    if len(sample.voxel) < len(sample.axes):
        made.notes.append(
            "The voxel size is not known, so the PSF fits only images of the same. voxel=[z,y,x] gives it."
        )
    return made


def from_optics(
    sample: Sample, microscope: str, na: float, wavelength: Any, immersion: Any, excitation: Any, pinhole: float
) -> Made:
    """`wavelength` and `excitation` may be lists, for the channels. None takes the usual immersion and excitation."""
    made, voxel = Made(sample), sample.voxel
    if immersion is None:
        immersion = next(name for limit, name in USUAL_IMMERSIONS if require_number("na", na) < limit)
        made.notes.append(f"The immersion was taken to be {immersion}, by the aperture. immersion= says otherwise.")
    if isinstance(immersion, str) and immersion not in IMMERSIONS:
        raise unknown_name("immersion", immersion, IMMERSIONS)
    index = IMMERSIONS[immersion] if isinstance(immersion, str) else immersion
    emissions = wavelength if isinstance(wavelength, list) else [wavelength]
    lasers = excitation if isinstance(excitation, list) else [excitation] * len(emissions)
    if len(emissions) not in (1, len(sample.channels)) or len(lasers) != len(emissions):
        raise ReconError(
            f"It has {len(sample.channels)} channels. Give one wavelength and excitation, or one for each."
        )
    lenses = [Microscope(microscope, na, w, index, e, pinhole) for w, e in zip(emissions, lasers, strict=True)]
    if missing := [axis for axis in sample.axes if axis not in voxel]:
        raise ReconError(
            f"It does not state its voxel size along {' and '.join(missing).lower()}. Give that in micrometres, as in "
            f"voxel={'[0.2,0.065,0.065]' if len(sample.axes) == 3 else '0.065'}."
        )
    if microscope == "confocal" and excitation is None:
        made.notes.append("The laser was taken to be 6% shorter than the emission. excitation= gives it.")
    if len(emissions) < len(sample.channels):
        made.notes.append("This one PSF will serve every channel. A list, as in wavelength=[520,610], gives one each.")
    for number, lens in enumerate(lenses):
        which = f"channel {number}: " * (len(lenses) > 1)
        psf = lens.psf(voxel, sample.size or sample.channels.shape[1:], whole=sample.size is not None)
        made.add(psf, which, half_widths(psf))
        if coarse := [axis for axis in sample.axes if voxel[axis] > NYQUIST_SLACK * lens.nyquist[axis]]:
            sizes = ", ".join(f"{a.lower()} {1e3 * voxel[a]:.0f} nm for {1e3 * lens.nyquist[a]:.0f}" for a in coarse)
            made.warnings.append(
                f"{which}The image is undersampled: its voxels are larger than Nyquist's limit ({sizes}). "
                "Deconvolution cannot bring back what fell between them. Take finer voxels if you can."
            )
    return made
