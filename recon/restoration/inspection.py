"""The first stage: what the pixels and the metadata show. It knows nothing of methods."""

import copy
from dataclasses import dataclass, replace

import numpy as np
import torch
from deepinv.physics import LinearPhysics

from recon.errors import ReconError
from recon.files import Picture
from recon.physics import MRIs, PhysicsFamily
from recon.physics.operator import Operator
from recon.restoration.blind import Blind
from recon.restoration.layout import Layout, layout_for
from recon.restoration.noise import Noise, Survey
from recon.restoration.optics import Optics
from recon.restoration.settings import Settings
from recon.restoration.units import Levels, levels_of


@dataclass(frozen=True)
class Channel:
    """What was found of pixels that share one operator, one noise and one scale."""

    physics: Optics | LinearPhysics
    noise: Noise
    even_noise: Noise  # the same, for a method that needs it to be even, unless the user has said otherwise
    levels: Levels
    is_plainly_white: bool = False


@dataclass(frozen=True)
class Findings:
    axes: str
    shape: tuple[int, ...]
    dtype: np.dtype
    full_scale: float
    layout: Layout | None  # None where the measurement is no image
    channels: tuple[Channel, ...]
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class Pixels:
    """The measurement as (channel, item, sample, *space), with NaN where it is missing."""

    values: np.ndarray


def inspect(picture: Picture, settings: Settings, blind: Blind) -> tuple[Pixels, Findings]:
    """`blind` serves as an instrument here, to tell noise from texture."""
    if (optics := settings.optics) is None:
        return _inspect_whole(picture, settings, blind.device)
    if picture.pixels.dtype.kind == "c":
        raise ReconError("The values are complex. Save their real part or magnitude, or use physics=mri.")
    layout, kernels = layout_for(picture.pixels, picture.axes, optics.kernel)
    # Integers of up to 16 bits are exact in float32; wider data may sit on a large pedestal.
    values = picture.pixels.astype(np.float32 if picture.pixels.itemsize <= 2 else np.float64)
    values[~np.isfinite(values)] = np.nan
    missing = int(np.isnan(values).sum())
    notes = [*optics.notes, *[f"{missing} values were NaN or infinite; they were treated as missing."] * bool(missing)]
    if optics.mask is not None:
        _hide(values, picture.axes, optics.mask)
    values = layout.arrange(values)
    channels = [
        _inspect_channel(planes, optics.with_kernel(kernel), settings, blind)
        for planes, kernel in zip(values, kernels, strict=True)
    ]
    return Pixels(values), _findings(picture, layout, channels, notes)


def _findings(picture: Picture, layout: Layout | None, channels: list[Channel], notes: list[str]) -> Findings:
    pixels = picture.pixels
    return Findings(picture.axes, pixels.shape, pixels.dtype, picture.full_scale, layout, (*channels,), (*notes,))


def _inspect_channel(planes: np.ndarray, optics: Optics, settings: Settings, blind: Blind) -> Channel:
    if np.isnan(planes).all():
        raise ReconError("A whole channel is NaN or masked, which leaves nothing to restore. Remove it.")
    survey, request = Survey(planes, blind), settings.noise
    noise = request.given(survey)
    even = replace(request, model="gaussian").given(survey) if request.is_open else noise
    is_open = settings.method is None and optics.is_identity and request.is_silent
    return Channel(optics, noise, even, levels_of(planes), is_open and blind.agrees_it_is_white(planes, noise))


@torch.no_grad()
def _inspect_whole(picture: Picture, settings: Settings, device: torch.device) -> tuple[Pixels, Findings]:
    planes, family = picture.planes(), settings.physics
    if len(planes) > 1 or not np.isfinite(planes).all():
        raise ReconError("This physics takes one measurement a file, without NaN. Split or mend the file.")
    planes = (np.concatenate([planes.real, planes.imag], 1) if planes.dtype.kind == "c" else planes).astype(np.float32)
    y = torch.from_numpy(planes).to(device)
    physics: LinearPhysics = family.for_measurement(y) if isinstance(family, PhysicsFamily) else copy.copy(family)
    if isinstance(family, MRIs) and settings.noise.sigma == "auto":
        raise ReconError("The noise of k-space cannot be estimated. Give noise.sigma.")
    noise = settings.noise.resolve(planes)
    peak = float(Operator(physics.to(device), 1).first_guess(y - noise.offset).abs().max())
    return Pixels(planes[None]), _findings(picture, None, [Channel(physics, noise, noise, Levels(peak=peak))], [])


def _hide(values: np.ndarray, axes: str, mask: np.ndarray) -> None:
    """Set NaN where the mask is false. A 2-D mask serves every slice."""
    order = [axes.index(axis) for axis in "SYX" if axis in axes]
    view = np.moveaxis(values, order, [0, -2, -1][-len(order) :])
    if view.shape[-mask.ndim :] != mask.shape:
        raise ReconError(f"The mask has shape {mask.shape} and the image {values.shape}. Give them the same size.")
    view[..., ~mask] = np.nan
