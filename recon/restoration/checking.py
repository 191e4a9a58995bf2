"""The last stage: the result is held against the data, and put into the file's form with its record."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import torch

from recon.files import Picture
from recon.files.picture import from_array
from recon.physics.coils import Coils
from recon.restoration.brightness import rounded_keeping_mean
from recon.restoration.doubts import NO_NOISE, Comparison, blur_doubts, flux_doubts, noise_doubts, texture_doubts
from recon.restoration.inspection import Channel
from recon.restoration.optics import Optics
from recon.restoration.planning import ChannelPlan, Plan
from recon.restoration.solving import Solved
from recon.restoration.units import stored, whole_number_limits
from recon.restoration.validity import Pixels, Validity

NOT_CONVERGED = "Not converged"
FINER_STEPS = 2.0  # a JPEG rounds detail so many times as coarsely as the means of its blocks


@dataclass
class Restoration:
    picture: Picture
    maps: dict[str, np.ndarray] = field(default_factory=dict)  # in the picture's axes
    record: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    residual: np.ndarray | None = None  # the data less the fit, in the source's axes
    kernel: np.ndarray | None = None  # if it was found from the image
    joins_planes: bool = False
    # Restores another picture of this shape, under its own mask, with every choice that was made for this one.
    again: Callable[[Picture, np.ndarray | None], "Restoration"] | None = None


def check(source: Picture, pixels: Pixels, plan: Plan, solved: list[Solved]) -> Restoration:
    restored = (
        _from_slices(source, pixels, plan, solved)
        if plan.findings.layout is None
        else _from_channels(source, pixels, plan, solved)
    )
    restored.record = plan.describe([channel.describe() for channel in solved])
    stops = [_stop_note(own, channel) for own, channel in zip(plan.channels, solved, strict=True)]
    restored.notes = [*dict.fromkeys([*plan.notes, *filter(None, stops), *restored.notes])]
    for number, parts in enumerate(zip(plan.channels, plan.findings.channels, solved, strict=True)):
        if not pixels.validity[number].all():
            restored.doubts += [_which(plan, number) + doubt for doubt in _doubts(pixels.known(number), *parts)]
    return restored


def without_needless_denoising(pixels: Pixels, plan: Plan, solved: list[Solved]) -> Plan:
    """The plan, in which a channel that showed no noise stays as it came."""
    channels = list(plan.channels)
    for number, (own, found) in enumerate(zip(plan.channels, plan.findings.channels, strict=True)):
        if "texture" in own.checks and not pixels.validity[number].all():
            stays = _comparison(pixels.known(number), own, found, solved[number]).noisy_share < NO_NOISE
            channels[number] = replace(own, stays=True, checks=()) if stays else own
    notes = [
        f"{_which(plan, number)}No noise could be told from the image's own detail, so it was left as it came. "
        "Give noise.sigma, or name a method, to denoise it anyway."
        for number, own in enumerate(channels)
        if own.stays
    ]
    return replace(plan, channels=tuple(channels), notes=(*plan.notes, *notes))


def _which(plan: Plan, number: int) -> str:
    return f"{'Channel' if plan.findings.layout else 'Slice'} {number}: " * (len(plan.channels) > 1)


def _stop_note(plan: ChannelPlan, solved: Solved) -> str | None:
    if solved.report.converged:
        return None
    key = f"method.solver.max_steps (with method={plan.method})"
    return f"{NOT_CONVERGED}: {solved.report.message.replace('max_steps', key)}"


def _comparison(data: np.ndarray, plan: ChannelPlan, found: Channel, solved: Solved) -> Comparison:
    kernel = plan.physics.kernel if isinstance(plan.physics, Optics) else None
    noise = found.noise if plan.noise.gain is not None else plan.noise
    noise = noise.at_least(FINER_STEPS * found.rounding) if found.is_jpeg else noise
    if isinstance(plan.physics, Coils):
        data = np.where(data == 0, np.nan, data)
    return Comparison(data, solved.fit, solved.arrays["image"], noise, found.levels, kernel)


def _doubts(data: np.ndarray, plan: ChannelPlan, found: Channel, solved: Solved) -> list[str]:
    seen = _comparison(data, plan, found, solved)
    doubts = blur_doubts(seen, stops_early="early stop" in plan.checks) if "blur" in plan.checks else []
    if found.trial.factor > 1:
        seen = replace(seen, noise=seen.noise.louder(found.trial.factor**2))
    doubts += noise_doubts(seen, is_stated="stated noise" in plan.checks) if "noise" in plan.checks else []
    doubts += texture_doubts(seen) if "texture" in plan.checks else []
    return doubts + (flux_doubts(seen) if "flux" in plan.checks else [])


def _from_channels(source: Picture, pixels: Pixels, plan: Plan, solved: list[Solved]) -> Restoration:
    layout, transfer, optics = plan.findings.layout, plan.findings.transfer, plan.channels[0].physics
    assert layout is not None and isinstance(optics, Optics)
    images, is_blank = np.stack([channel.arrays["image"] for channel in solved]), pixels.validity == Validity.BLANK
    for number in (number for number, own in enumerate(plan.channels) if own.stays):
        is_blank[number] |= pixels.validity[number] == Validity.MEASURED
    if is_blank.any():
        kept, where = (a.repeat(optics.factor, -2).repeat(optics.factor, -1) for a in (pixels.values, is_blank))
        images[where] = np.nan_to_num(kept[where])
    images = images if transfer is None else transfer.from_light(images)
    if plan.channels[0].keeps_flux and (limits := whole_number_limits(source, plan.dtype)):
        images = rounded_keeping_mean(images, *limits)
    pairs = zip(plan.channels, plan.findings.channels, strict=True)
    deviation = min(own.allowed.deviation(found.levels.mean) for own, found in pairs) * (transfer is None)
    deviation *= not all(own.stays for own in plan.channels)
    picture, losses = stored(layout.restore_order(images), _enlarged(source, optics.factor), plan.dtype, deviation)
    names = [name for name in solved[0].arrays if name != "image"]
    maps = {name: layout.restore_order(np.stack([channel.arrays[name] for channel in solved])) for name in names}
    residual = np.stack([channel.fit for channel in solved])
    np.subtract(pixels.values, residual, out=residual)
    residual[is_blank | ((pixels.validity == Validity.AT_LEAST) & (residual < 0))] = 0
    return Restoration(picture, maps, notes=losses, residual=layout.restore_order(residual))


def _from_slices(source: Picture, pixels: Pixels, plan: Plan, solved: list[Solved]) -> Restoration:
    arrays = {name: np.concatenate([own.arrays[name] for own in solved]) for name in solved[0].arrays}
    phases = {}
    if plan.wants_phase:
        phases["phase"] = np.stack([_phase(x, own) for x, own in zip(arrays["image"], plan.channels, strict=True)])
    if source.pixels.dtype.kind == "c":
        arrays = {name: np.linalg.norm(x, axis=1, keepdims=True) for name, x in arrays.items()}
    if isinstance(plan.channels[0].physics, Coils):
        arrays["image"] = np.concatenate(list(map(_magnitude, pixels.values, plan.channels, solved)))
    maps = {name: np.moveaxis(x, 1, -1) if x.shape[1] > 1 else x[:, 0] for name, x in (arrays | phases).items()}
    image, maps = maps.pop("image"), {name: x if len(x) > 1 else x[0] for name, x in maps.items()}
    template = Picture(image, "ZYXS"[: image.ndim]) if len(image) > 1 else from_array(image[0])
    picture, losses = stored(template.pixels, template, plan.dtype, 0)
    return Restoration(picture, maps, notes=losses)


def _magnitude(kspace: np.ndarray, plan: ChannelPlan, solved: Solved) -> np.ndarray:
    assert isinstance(plan.physics, Coils)
    image, residual = (torch.from_numpy(a) for a in (solved.arrays["image"], kspace - solved.fit))
    return plan.physics.cpu().magnitude(image, residual, plan.allowed.sigma).numpy()


def _phase(image: np.ndarray, plan: ChannelPlan) -> np.ndarray:
    """As the first coil sees it: a coil's own phase cannot be told from the object's."""
    assert isinstance(plan.physics, Coils)
    first_coil = plan.physics.frame(plan.physics.inner.coil_maps[0, :1]).cpu().numpy()
    return np.angle(first_coil * (image[0] + 1j * image[1])).astype(np.float32)


def _enlarged(picture: Picture, factor: int) -> Picture:
    """The picture's alpha and pixel sizes, for a result with `factor` times the rows and columns."""
    if factor == 1:
        return picture
    alpha, axes = picture.alpha, picture.axes.replace("S", "")
    if alpha is not None:
        alpha = alpha.repeat(factor, axes.index("Y")).repeat(factor, axes.index("X"))
    return replace(picture, alpha=alpha, metadata=picture.metadata.finer(factor), zoom=factor)
