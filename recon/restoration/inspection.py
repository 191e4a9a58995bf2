"""The first stage: what the pixels and the metadata show. It knows nothing of methods."""

from dataclasses import dataclass, field, replace

import numpy as np
import torch
from deepinv.physics import LinearPhysics

from recon.errors import ReconError
from recon.files import Picture
from recon.files.metadata import stated_voxel
from recon.networks.stacks import GROUP
from recon.physics.operator import Operator
from recon.restoration.blind import Blind
from recon.restoration.findings.counts import photon_step, rounding_deviation
from recon.restoration.findings.detail import detail
from recon.restoration.findings.jpeg import jpeg_step
from recon.restoration.findings.mosaic import is_mosaic
from recon.restoration.findings.neighbours import FARTHEST, plane_distance
from recon.restoration.findings.sampling import sampling_ratios
from recon.restoration.findings.saturation import hidden_height
from recon.restoration.findings.stopband import stopband_deviation
from recon.restoration.findings.transfer import Transfer
from recon.restoration.layout import Layout, layout_for
from recon.restoration.marking import SENTENCES, marked_pixels
from recon.restoration.noise import Noise, Survey
from recon.restoration.optics import Optics
from recon.restoration.scans import Scan, read_scan
from recon.restoration.settings import Settings
from recon.restoration.units import Levels, levels_of
from recon.restoration.validity import Pixels, Validity

WIDEST_ANYWAY = 64  # pixels, of a PSF
MOSAIC = (
    "The image is a Bayer mosaic; its four planes were restored apart, and it stays one. mosaic=false ignores that."
)
JPEG = "The image was stored as a JPEG, whose error counts as noise. A file that was not would deblur better."
NEIGHBOURS = "Neighbouring planes are alike, so they were denoised together. neighbours=false takes each alone."


@dataclass(frozen=True)
class Trial:
    """What pixels that were held out of a solve showed."""

    factor: float = 1.0  # on the noise's deviation
    loses_to_filter: bool = False  # whether a plain filter predicts them better than the learned method


@dataclass(frozen=True)
class Channel:
    """What was found of pixels that share one operator, one noise and one scale."""

    physics: Optics | LinearPhysics
    noise: Noise
    even_noise: Noise  # the same, for a method that needs it to be even, unless the user has said otherwise
    levels: Levels
    hidden_height: float = 0.0  # of the light above its clipped pixels
    is_plain: bool = False  # its noise is white and even, or that of counted photons alone
    detail: float = 0.0  # of a blurred image
    plane_distance: float | None = None  # in pixels, where the planes of a stack can help one another
    rounding: float = 0.0  # the deviation that storing it added, unless the user has stated the noise
    is_jpeg: bool = False
    trial: Trial = Trial()


@dataclass(frozen=True)
class Findings:
    axes: str
    shape: tuple[int, ...]
    dtype: np.dtype
    full_scale: float
    layout: Layout | None  # None where the measurement is no image
    channels: tuple[Channel, ...]
    said: dict[str, str]  # a sentence for each finding, by its name
    transfer: Transfer | None = None
    figures: dict[str, float] = field(default_factory=dict)  # of a scanner, for the record


def inspect(picture: Picture, settings: Settings, blind: Blind) -> tuple[Pixels, Findings]:
    """`blind` serves as an instrument here, to tell noise from texture."""
    about = (picture.axes, picture.pixels.shape, picture.pixels.dtype, picture.full_scale)
    if (optics := settings.optics) is None:
        pixels, scan, slices = _inspect_scan(picture, settings, blind.device)
        return pixels, Findings(*about, None, tuple(slices), scan.said, figures=scan.figures)
    if picture.pixels.dtype.kind == "c":
        raise ReconError("The values are complex. Save their real part or magnitude, or use physics=mri.")
    mosaic = _is_mosaic(picture, optics, settings)
    kernel, said = _kernel(picture, optics, settings, mosaic)
    layout, kernels = layout_for(picture.pixels, picture.axes, kernel, mosaic=mosaic)
    said |= {"mosaic": MOSAIC} if mosaic else {}
    for own in kernels:
        _require_narrower(own, layout, optics.factor)
    pixels, counted = marked_pixels(picture, layout, kernels, optics.mask, settings)
    if any(channel.all() for channel in pixels.validity):
        if (pixels.validity == Validity.AT_LEAST).any():
            raise ReconError(f"Every value of a channel is at or above saturation={settings.saturation}. Raise it.")
        raise ReconError("A whole channel is NaN or masked, which leaves nothing to restore. Remove it.")
    said |= counted
    roundings = [rounding_deviation(pixels.known(number), picture.pixels.dtype) for number in range(len(kernels))]
    can_be_jpeg = optics.kernel is not None and layout.space_axes == 2 and settings.noise.is_estimated
    step = picture.header.get("jpeg_step") or jpeg_step(picture.planes()[0]) if can_be_jpeg else None
    said |= {"jpeg": JPEG} if step else {}
    if transfer := _transfer(picture, optics, settings):
        pixels = replace(pixels, values=transfer.to_light(pixels.values))
        if settings.transfer == "auto":
            said["transfer"] = (
                "A camera made the file, so the blur was undone in linear light. transfer=linear does not."
            )
    optics = replace(optics, spacing=_spacing(picture, optics, settings) if layout.space_axes == 3 else None)
    channels = tuple(
        replace(
            _inspect_channel(pixels, number, optics.with_kernel(own), settings, transfer, blind, rounding, step),
            plane_distance=_plane_distance(pixels, number, layout, optics, settings, blind),
        )
        for number, (own, rounding) in enumerate(zip(kernels, roundings, strict=True))
    )
    if settings.neighbours == "auto" and any(channel.plane_distance for channel in channels):
        said["neighbours"] = NEIGHBOURS
    return pixels, Findings(*about, layout, channels, said, transfer)


def _is_mosaic(picture: Picture, optics: Optics, settings: Settings) -> bool:
    planes = picture.planes()
    can_be = planes.shape[1] == 1 and min(planes.shape[2:]) > 1 and optics.factor == 1 and not optics.has_depth
    if settings.mosaic is True and not can_be:
        raise ReconError("mosaic=true is for grey 2-D images, with no finer grid. Leave it out.")
    if settings.mosaic != "auto":
        return settings.mosaic
    return can_be and (picture.metadata.mosaic is not None or is_mosaic(planes[len(planes) // 2, 0]))


def _kernel(
    picture: Picture, optics: Optics, settings: Settings, mosaic: bool
) -> tuple[np.ndarray | None, dict[str, str]]:
    if optics.psf is None:
        return optics.kernel, {}
    ratios, sampling = settings.psf_ratios, None
    if ratios is None:
        sizes = (optics.psf.voxel, _voxel(picture, settings))
        ratios, sampling = sampling_ratios(*sizes, has_depth=optics.has_depth, factor=optics.factor)
    if mosaic:  # each plane has every second pixel
        ratios = (ratios[0], ratios[1] / 2, ratios[2] / 2)
    background = None if settings.psf_background is False else settings.psf_background
    weights, notes = optics.psf.kernel(recenter=optics.recenter, background=background, ratios=ratios)
    said = {"psf": " ".join(notes), "psf_sampling": sampling}
    return weights, {name: sentence for name, sentence in said.items() if sentence}


def _voxel(picture: Picture, settings: Settings) -> dict[str, float]:
    return picture.metadata.voxel | ({} if settings.voxel == "auto" else stated_voxel(settings.voxel))


def _spacing(picture: Picture, optics: Optics, settings: Settings) -> tuple[float, ...] | None:
    """The image's own, or else that of a PSF which is used as it was sampled."""
    sizes = _voxel(picture, settings)
    sizes = optics.psf.voxel if len(sizes) < 3 and optics.psf and settings.psf_ratios is None else sizes
    return tuple(sizes[axis] for axis in "ZYX") if len(sizes) == 3 else None


def _plane_distance(
    pixels: Pixels, number: int, layout: Layout, optics: Optics, settings: Settings, blind: Blind
) -> float | None:
    if settings.needs_volumes:
        return 1.0 if optics.kernel is None and layout.run > 1 else None
    can_help = optics.is_identity and layout.run >= GROUP
    if settings.neighbours is True and not can_help:
        raise ReconError(f"neighbours=true is for denoising {GROUP} or more planes, with no psf or mask. Leave it out.")
    if not (settings.neighbours and can_help):
        return None
    first = layout.counts[1] // layout.run // 2 * layout.run
    distance = plane_distance(pixels.known(number)[first : first + layout.run], blind)
    return min(distance, FARTHEST) if distance <= FARTHEST or settings.neighbours is True else None


def _require_narrower(kernel: np.ndarray | None, layout: Layout, factor: int) -> None:
    for axis in (-2, -1) if kernel is not None else ():
        assert kernel is not None
        profile, side = np.abs(np.moveaxis(kernel, axis, 0)).reshape(kernel.shape[axis], -1).sum(1), layout.space[axis]
        width = np.sqrt(12 * np.cov(np.arange(len(profile)), aweights=profile, ddof=0))  # of a box with that spread
        if width > max(side * factor, WIDEST_ANYWAY):
            raise ReconError(f"The PSF is {width:.0f} pixels wide, and the image only {side}. Check the PSF's size.")


def _transfer(picture: Picture, optics: Optics, settings: Settings) -> Transfer | None:
    curve = settings.transfer
    if curve == "auto":  # a gain can only be stated of linear values
        is_encoded = "camera" in picture.header and optics.kernel is not None and settings.noise.gain == "auto"
        curve = "srgb" if is_encoded else "linear"
    if curve == "linear":
        return None
    white = settings.scale or picture.full_scale
    if picture.pixels.dtype.kind == "f" and settings.scale is None and np.nanmedian(picture.pixels) > 1:
        raise ReconError(f"transfer={curve} needs to know which value is white. Give it, as in scale=255.")
    return Transfer(curve, white)


def _inspect_channel(
    pixels: Pixels,
    number: int,
    optics: Optics,
    settings: Settings,
    transfer: Transfer | None,
    blind: Blind,
    rounding: float,
    quantisation: int | None,
) -> Channel:
    planes, request = pixels.known(number), settings.noise
    bounded, is_clipped = pixels.known(number, Validity.AT_LEAST), pixels.validity[number] == Validity.AT_LEAST
    levels, survey = levels_of(bounded), Survey(planes, blind)
    hidden = hidden_height(bounded, is_clipped) if is_clipped.any() else 0.0
    if transfer and request.sigma != "auto":
        request = replace(request, sigma=transfer.deviation_in_light(request.sigma, levels.median))
    noise = request.given(survey)
    even = replace(request, model="gaussian").given(survey) if request.is_open else noise
    if optics.kernel is not None and not optics.keeps_constants and request.sigma == "auto" and even.gain is None:
        stopped = stopband_deviation(planes[len(planes) // 2, 0], optics.kernel)
        noise = even = Noise(stopped) if stopped > even.as_white(optics.kernel).sigma else even
    stored = 0.0
    if request.is_estimated:  # smooth areas round to one value, and so seem to have no noise
        stored = max(rounding, (quantisation or 0) / 2)  # on smooth scenes, a JPEG's errors are near their largest
        if transfer:
            rounding, stored = (transfer.deviation_in_light(own, levels.median) for own in (rounding, stored))
        # Correlated noise has the JPEG's error in it already.
        noise, even = (own.at_least(rounding if own.correlation else stored) for own in (noise, even))
    is_white = settings.method is None and optics.is_identity and request.is_silent
    if is_white and (step := photon_step(planes, noise)):
        return Channel(optics, Noise(gain=step), even, levels, hidden, is_plain=True)
    is_white = is_white and blind.agrees_it_is_white(planes, noise)
    fine = 0.0 if optics.kernel is None else detail(planes, noise.deviation(levels.mean))
    return Channel(optics, noise, even, levels, hidden, is_white, fine, rounding=stored, is_jpeg=bool(quantisation))


@torch.no_grad()
def _inspect_scan(picture: Picture, settings: Settings, device: torch.device) -> tuple[Pixels, Scan, list[Channel]]:
    """Each slice is a channel."""
    scan, channels = read_scan(picture, settings.physics, settings.noise, device), []
    is_missing = np.isnan(scan.values)
    if is_missing.any():
        scan.said.setdefault("not_finite", SENTENCES["not_finite"].format(is_missing.sum()))
    pixels = Pixels(np.nan_to_num(scan.values)[:, None], is_missing.astype(np.uint8)[:, None])
    for values, physics, noise in zip(pixels.values, scan.physics, scan.noises, strict=True):
        guess = Operator(physics.to(device), 1).first_guess(torch.from_numpy(values).to(device) - noise.offset)
        levels = Levels(bright=float(np.quantile(np.abs(values), 0.999)), peak=float(guess.abs().max()))
        channels.append(Channel(physics, noise, noise, levels))
    return pixels, scan, channels
