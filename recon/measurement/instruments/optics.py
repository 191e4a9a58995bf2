"""Cameras and microscopes: blur, then binning, then a mask. Each acts locally, so an image can be cut into tiles."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import torch
from deepinv.physics import NoiseModel
from scipy.fft import next_fast_len

from recon.errors import ReconError, unknown_name
from recon.estimation.correlation import Denoise, between_colours
from recon.estimation.counts import rounding_deviation
from recon.estimation.jpeg import jpeg_step
from recon.estimation.mosaic import is_mosaic
from recon.estimation.noise import Noise, NoiseRequest, Survey
from recon.estimation.psfs.sampling import sampling_ratios
from recon.estimation.stopband import stopband_deviation
from recon.files import Picture
from recon.files.metadata import stated_voxel
from recon.measurement.base import Measurement, Storage, Validity, known_values
from recon.measurement.findings import marked
from recon.measurement.instruments.base import HeldOut, Instrument, Output
from recon.measurement.instruments.holdout import HeldOutBlocks
from recon.measurement.layout import Layout, layout_for
from recon.measurement.stated import Stated
from recon.measurement.transfer import transfer_for
from recon.measurement.units import Levels, Units, levels_of, units_for
from recon.methods import Method
from recon.notes import Note
from recon.physics import Blur, BlurFamily, Downsampling, DownsamplingFamily, Identity, Inpainting, MaskFamily
from recon.physics.operators.base import Physics
from recon.physics.operators.blur import BOUNDARIES
from recon.physics.operators.psf import Psf, trimmed
from recon.physics.operators.psf_grid import PsfGrid, for_operator, sharpest
from recon.physics.operators.varying import NEGLIGIBLE, VaryingBlur
from recon.regions import Region, blocks, central, tiles

NEGLIGIBLE_TAIL = 1e-4  # of a kernel's weight: far below any noise, and each pixel of rim adds unknowns
PRIOR_REACH = 20  # pixels over which a prior feels a border
# Margins cost far more in a volume, whose PSF may be as large as itself.
VOLUME_PRIOR_REACH, VOLUME_KERNEL_REACH = 8, 16
VOLUME_EXTRA = (16, 24, 24)  # by how much its scene may be larger than its frame
VOLUME_TILE = 10  # a volume's tile may have this many times a plane's pixels, since networks see it slab by slab
WIDEST_ANYWAY = 64  # pixels: a PSF that is wider than this and than the image is the wrong file
LARGEST_FACTOR = 32  # beyond it, one measured pixel in a thousand would decide the result


@dataclass(frozen=True)
class Optics(Instrument):
    kernel: np.ndarray | None = None
    boundary: str = "unknown"
    factor: int = 1
    mask: np.ndarray | None = None
    psf: Psf | PsfGrid | None = None
    recenter: bool = False
    spacing: tuple[float, ...] | None = None
    masks_vary: bool = False
    cells: np.ndarray | None = None  # as (layers, rows, columns, *kernel.shape)
    window: np.ndarray | None = None  # the part of their field that is measured, as `VaryingBlur` takes it in 3-D

    is_image, part = True, "channel"

    @property
    def has_depth(self) -> bool:  # type: ignore[override]
        return self.kernel is not None and self.kernel.ndim > 2

    @property
    def is_identity(self) -> bool:  # type: ignore[override]
        return self.kernel is None and self.factor == 1 and self.mask is None

    @property
    def keeps_constants(self) -> bool:  # type: ignore[override]
        return self.kernel is None or bool(abs(self.kernel.sum() - 1) < 1e-3)

    @property
    def wraps(self) -> bool:
        return self.kernel is not None and self.boundary == "circular"

    @property
    def reach(self) -> int:
        """The kernel's side, in measured pixels."""
        return 0 if self.kernel is None else -(-max(self.kernel.shape[-2:]) // self.factor)

    @property
    def margin(self) -> int:
        """How far a region reaches past its share, in measured pixels."""
        return PRIOR_REACH + self.reach

    @property
    def volume_margins(self) -> list[int]:
        sizes = (1, 1, 1) if self.kernel is None else self.kernel.shape
        return [VOLUME_PRIOR_REACH + min(size // 2, VOLUME_KERNEL_REACH) for size in sizes]

    def scene_shape(self, shape: Sequence[int]) -> tuple[int, ...]:
        sizes = (1,) * len(shape) if self.kernel is None else self.kernel.shape
        finer = (*shape[:-2], *(n * self.factor for n in shape[-2:]))
        axes = zip(finer, sizes, VOLUME_EXTRA if self.has_depth else sizes, strict=True)
        return tuple(min(n + size - 1, next_fast_len(n + most, real=True)) for n, size, most in axes)

    def check_can_read(self) -> None:
        if self.factor > LARGEST_FACTOR:
            raise ReconError(f"physics.factor={self.factor} leaves nothing to go by. Use {LARGEST_FACTOR} at most.")
        if self.masks_vary:
            raise ReconError("To be restored, this needs physics.mask: a file that is non-zero where pixels are known.")

    def read(self, picture: Picture, stated: Stated, device: torch.device) -> Measurement:
        if picture.pixels.dtype.kind == "c":
            raise ReconError("The values are complex. Save their real part or magnitude, or use physics=mri.")
        mosaic = self._is_mosaic(picture, stated)
        optics, notes = self.sampled_as(picture, stated, mosaic=mosaic)
        layout, kernels = layout_for(
            picture.pixels, picture.axes, optics.kernel, mosaic=mosaic, are_stated=stated.axes is not None
        )
        for kernel in (kernel for kernel in kernels if kernel is not None):
            _require_narrower(kernel, layout, self.factor)
        values, validity, found, faults = marked(picture, layout, kernels, self.mask, stated)
        if any(channel.all() for channel in validity):
            if (validity == Validity.AT_LEAST).any():
                raise ReconError(f"Every value of a channel is at or above saturation={stated.saturation}. Raise it.")
            raise ReconError("A whole channel is NaN or masked, which leaves nothing to restore. Remove it.")
        storage, step = {}, None
        if stated.noise.is_estimated:
            if self.kernel is not None and layout.space_axes == 2:  # only deblurring amplifies a JPEG's error
                step = picture.header.get("jpeg_step") or jpeg_step(picture.planes()[0])
            for number, channel in enumerate(map(known_values, values, validity)):
                storage[number] = Storage(rounding_deviation(channel, picture.pixels.dtype), step)
        transfer = transfer_for(picture, stated, is_blurred=self.kernel is not None)
        notes += [*[Note("mosaic")] * mosaic, *found, *[Note("jpeg")] * bool(step)]
        notes += [Note("transfer")] * (transfer is not None and stated.transfer == "auto")
        optics = replace(optics, spacing=self._spacing(picture, stated) if layout.space_axes == 3 else None)
        channels = [optics._for_channel(number, kernel) for number, kernel in enumerate(kernels)]
        errors = [VaryingBlur(for_operator(part.cells)).error for part in channels if part.cells is not None]
        notes += [Note("psf.reduced", {"error": error}) for error in sorted(errors)[-1:] if error > NEGLIGIBLE]
        values = transfer.to_light(values) if transfer else values
        read = Measurement(picture, values, validity, tuple(channels), tuple(notes), layout, transfer, storage)
        return replace(read, marks=tuple(found), faults=faults)

    def _for_channel(self, number: int, kernel: np.ndarray | None) -> Self:
        if kernel is None or self.cells is None:
            return replace(self, kernel=None if kernel is None else trimmed(kernel, NEGLIGIBLE_TAIL))
        cells = self.cells
        if cells.ndim > 3 + kernel.ndim:  # each channel has its own
            cells = cells[:, :, :, number]
            cells = cells / cells.sum(tuple(range(3, cells.ndim)), keepdims=True)
        kept = trimmed(np.abs(cells).max((0, 1, 2)), NEGLIGIBLE_TAIL).shape
        return self.with_cells(central(kernel.shape, kept).cut(cells))

    def with_cells(self, cells: np.ndarray) -> Self:
        return replace(self, kernel=sharpest(cells), cells=cells)

    def at(self, *regions: Region) -> Self:
        if self.cells is None:
            return self
        parts = np.array([[(0, 1)] * (3 - len(region.spans)) + region.shares for region in regions], float)
        whole = np.array([0.0, 1.0]) if self.window is None else self.window
        return replace(self, window=whole[..., :1] + np.diff(whole) * parts)

    def sampled_as(self, picture: Picture, stated: Stated, *, mosaic: bool = False) -> tuple[Self, list[Note]]:
        """With the PSF cleaned, and on the picture's grid."""
        if self.psf is None:
            return self, []
        ratios, sampling = stated.psf_ratios, list[Note]()
        if ratios is None:
            sizes = (self.psf.voxel, _voxel(picture, stated))
            ratios, sampling = sampling_ratios(*sizes, has_depth=self.has_depth, factor=self.factor)
        if mosaic:  # each plane has every second pixel
            ratios = (ratios[0], ratios[1] / 2, ratios[2] / 2)
        background = None if stated.psf_background is False else stated.psf_background
        optics, notes = self.with_kernel_made(background=background, ratios=ratios)
        return optics, [*notes, *sampling]

    def with_kernel_made(self, **options: Any) -> tuple[Self, Sequence[Note]]:
        """From its PSF, with the `options` of `Psf.kernel`."""
        assert self.psf is not None
        if isinstance(self.psf, PsfGrid):
            cells, notes = self.psf.kernels(recenter=self.recenter, **options)
            return self.with_cells(cells), notes
        kernel, notes = self.psf.kernel(recenter=self.recenter, **options)
        return replace(self, kernel=kernel), notes

    def _spacing(self, picture: Picture, stated: Stated) -> tuple[float, ...] | None:
        """The image's, or else that of a PSF which is used as it was sampled."""
        sizes = _voxel(picture, stated)
        sizes = self.psf.voxel if len(sizes) < 3 and self.psf and stated.psf_ratios is None else sizes
        return tuple(sizes[axis] for axis in "ZYX") if len(sizes) == 3 else None

    def _is_mosaic(self, picture: Picture, stated: Stated) -> bool:
        planes = picture.planes()
        can_be = planes.shape[1] == 1 and min(planes.shape[2:]) > 1 and self.factor == 1 and not self.has_depth
        if stated.mosaic is True and not can_be:
            raise ReconError("mosaic=true is for grey 2-D images, with no finer grid. Leave it out.")
        if stated.mosaic != "auto":
            return stated.mosaic
        return can_be and (picture.metadata.mosaic is not None or is_mosaic(planes[len(planes) // 2, 0]))

    def with_spacing(self, spacing: tuple[float, ...]) -> Self:
        return replace(self, spacing=spacing)

    def noise(self, values: np.ndarray, request: NoiseRequest, denoise: Denoise | None = None) -> tuple[Noise, Noise]:
        survey = Survey(values, denoise)
        noise = request.given(survey)
        even = replace(request, model="gaussian").given(survey) if request.leaves_model_open else noise
        # Without a blur the finest frequencies have texture too, which is as grey as such noise.
        if self.kernel is not None and request.is_estimated and (shared := between_colours(values)):
            noise, even = (found._replace(correlation=found.correlation or shared) for found in (noise, even))
        if self.kernel is not None and not self.keeps_constants and request.sigma == "auto" and even.gain is None:
            stopped = stopband_deviation(values[len(values) // 2, 0], self.kernel)
            noise = even = Noise(stopped) if stopped > even.as_white(self.kernel).sigma else even
        return noise, even

    def levels(self, values: np.ndarray, noise: Noise, device: torch.device) -> Levels:
        return levels_of(values)

    def units(self, levels: Levels, noise: Noise, scale: float | None, most_noise: float = Method.most_noise) -> Units:
        return units_for(levels, noise, scale, keeps_constants=self.keeps_constants, most_noise=most_noise)

    def regions(self, shape: tuple[int, ...], side: int | None) -> list[Region]:
        if side is None or len(shape) == 2:
            return tiles(shape, max(shape) if side is None else -(-side // self.factor), self.margin, wrap=self.wraps)
        extra = [whole - n for whole, n in zip(self.scene_shape(shape), shape, strict=True)]
        return blocks(shape, VOLUME_TILE * side**2, self.volume_margins, extra, wrap=self.wraps)

    def physics(self, known: np.ndarray, noise: NoiseModel, *, whole: bool) -> Physics:
        """The scene always goes on outside a region that is not the `whole` image."""
        space = known.shape[2:]
        margin = [n - m for n, m in zip(self.scene_shape(space), space, strict=True)] if self.has_depth else None
        boundary = self.boundary if whole else "unknown"
        blur: Physics | None = None
        if self.cells is not None:
            window = None if self.window is None else self.window[:, -len(space) :]
            blur = VaryingBlur(for_operator(self.cells), boundary, margin=margin, window=window)
        elif self.kernel is not None:
            blur = Blur(self.kernel, boundary, margin=margin)
        physics = Downsampling(self.factor, blur) if self.factor > 1 else blur or Identity()
        physics = physics if known.all() else Inpainting(known, physics)
        physics.noise_model, physics.spacing = noise, self.spacing
        return physics

    def held_out(self, measurement: Measurement, device: torch.device) -> list[HeldOut]:
        """Blocks of each blurred 2-D channel."""
        found = (
            HeldOutBlocks.of(measurement, number, optics.reach, device)
            for number, optics in enumerate(measurement.instruments)
            if isinstance(optics, Optics) and optics.reach and optics.keeps_constants and not optics.has_depth
        )
        return [blocks for blocks in found if blocks]

    def finish(
        self, measurement: Measurement, arrays: dict[str, np.ndarray], residual: np.ndarray, noises: Sequence[Noise]
    ) -> Output:
        like, layout = measurement.source, measurement.layout
        assert layout is not None
        if self.factor > 1:
            rows, columns = (like.axes.replace("S", "").index(axis) for axis in "YX")
            alpha = None if like.alpha is None else like.alpha.repeat(self.factor, rows).repeat(self.factor, columns)
            like = replace(like, alpha=alpha, metadata=like.metadata.finer(self.factor), zoom=self.factor)
        ordered = {name: layout.restore_order(values) for name, values in arrays.items()}
        return Output(like, ordered, layout.restore_order(residual))

    def result_like(self, picture: Picture) -> Picture:
        return picture


def read_piece(first: Measurement, picture: Picture, mask: np.ndarray | None, stated: Stated) -> Measurement:
    """Another piece of a stack, under all that was found of the `first`."""
    assert first.layout is not None
    kernels = [instrument.kernel for instrument in first.instruments]
    values, validity, notes, faults = marked(picture, first.layout, kernels, mask, stated)
    validity[validity.all(tuple(range(1, validity.ndim)))] = Validity.BLANK
    values = first.transfer.to_light(values) if first.transfer else values
    return replace(first, source=picture, values=values, validity=validity, marks=tuple(notes), faults=faults)


def instrument_for(physics: object) -> Optics | None:
    match physics:
        case None | Identity():
            return Optics()
        case MaskFamily():
            is_fixed = physics.mask is not None and isinstance(physics.fixed, np.ndarray)
            return Optics(mask=np.asarray(physics.fixed)) if is_fixed else Optics(masks_vary=True)
        case BlurFamily() if optics := instrument_for(physics.masks):
            if physics.boundary not in BOUNDARIES:
                raise unknown_name("physics.boundary", str(physics.boundary), BOUNDARIES)
            optics = replace(optics, boundary=physics.boundary, psf=physics.psf, recenter=physics.recenter)
            return optics.with_kernel_made()[0]
        case DownsamplingFamily() if (optics := instrument_for(physics.blurs)) and (
            holes := instrument_for(physics.masks)
        ):
            return replace(optics, factor=physics.factor, mask=holes.mask, masks_vary=holes.masks_vary)
        case Blur() if physics.kernel.shape[: -len(physics.axes)].numel() == 1:  # one kernel for all
            kernel = physics.kernel.reshape(physics.kernel.shape[-len(physics.axes) :]).numpy(force=True)
            return Optics(kernel, physics.boundary)
        case VaryingBlur() if len(physics.window) == 1:
            cells, window = physics.kernels.numpy(force=True), physics.window.numpy(force=True)
            if physics.dimensions == 2:
                cells, window = cells[None], np.insert(window, 0, (0, 1), 1)
            return Optics(boundary=physics.mean.boundary, window=window).with_cells(cells)
        case Downsampling() if optics := instrument_for(physics.inner):
            return replace(optics, factor=physics.factor)
        case Inpainting() if optics := instrument_for(physics.inner):
            mask = physics.mask.numpy(force=True)
            while mask.ndim > 2 and len(mask) == 1:
                mask = mask[0]
            return replace(optics, mask=None if mask.all() else mask)
    return None


def _voxel(picture: Picture, stated: Stated) -> dict[str, float]:
    return picture.metadata.voxel | ({} if stated.voxel == "auto" else stated_voxel(stated.voxel))


def _require_narrower(kernel: np.ndarray, layout: Layout, factor: int) -> None:
    for axis in (-2, -1):
        profile, side = np.abs(np.moveaxis(kernel, axis, 0)).reshape(kernel.shape[axis], -1).sum(1), layout.space[axis]
        width = np.sqrt(12 * np.cov(np.arange(len(profile)), aweights=profile, ddof=0))  # of a box with that variance
        if width > max(side * factor, WIDEST_ANYWAY):
            raise ReconError(f"The PSF is {width:.0f} pixels wide, and the image only {side}. Check the PSF's size.")
