"""The last stage: the result in the file's form, with its record."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from recon.files import Picture
from recon.files.header import rescaled_header
from recon.files.picture import from_array
from recon.restoration.brightness import rounded_keeping_mean
from recon.restoration.optics import Optics
from recon.restoration.planning import Plan
from recon.restoration.solving import Solved
from recon.restoration.units import stored, whole_number_limits


@dataclass
class Restoration:
    picture: Picture
    maps: dict[str, np.ndarray] = field(default_factory=dict)  # in the picture's axes
    record: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


def check(source: Picture, plan: Plan, solved: list[Solved]) -> Restoration:
    picture, maps, losses = (_from_whole if plan.findings.layout is None else _from_channels)(source, plan, solved)
    notes = [*plan.notes, *(warning for channel in solved for warning in channel.warnings()), *losses]
    return Restoration(
        picture, maps, plan.describe([channel.describe() for channel in solved]), [*dict.fromkeys(notes)]
    )


Delivered = tuple[Picture, dict[str, np.ndarray], list[str]]


def _from_channels(source: Picture, plan: Plan, solved: list[Solved]) -> Delivered:
    layout, optics = plan.findings.layout, plan.channels[0].physics
    assert layout is not None and isinstance(optics, Optics)
    limits = whole_number_limits(source, plan.dtype)
    images = [
        rounded_keeping_mean(channel.arrays["image"], *limits) if limits and own.keeps_flux else channel.arrays["image"]
        for own, channel in zip(plan.channels, solved, strict=True)
    ]
    maps = {
        name: layout.restore_order(np.stack([channel.arrays[name] for channel in solved]))
        for name in solved[0].arrays
        if name != "image"
    }
    pairs = zip(plan.channels, plan.findings.channels, strict=True)
    deviation = min(own.allowed.deviation(found.levels.mean) for own, found in pairs)
    image = layout.restore_order(np.stack(images))
    picture, losses = stored(image, _enlarged(source, optics.factor), plan.dtype, deviation)
    return picture, maps, losses


def _from_whole(source: Picture, plan: Plan, solved: list[Solved]) -> Delivered:
    def as_image(x: np.ndarray) -> np.ndarray:
        samples = np.linalg.norm(x, axis=0, keepdims=True) if source.pixels.dtype.kind == "c" else x
        return samples[0] if len(samples) == 1 else np.moveaxis(samples, 0, -1)

    arrays = {name: as_image(array[0]) for name, array in solved[0].arrays.items()}
    picture, losses = stored(arrays["image"], from_array(arrays.pop("image")), plan.dtype, 0)
    return picture, arrays, losses


def _enlarged(picture: Picture, factor: int) -> Picture:
    """The picture's alpha and pixel sizes, for a result with `factor` times the rows and columns."""
    if factor == 1:
        return picture
    alpha, axes = picture.alpha, picture.axes.replace("S", "")
    if alpha is not None:
        alpha = alpha.repeat(factor, axes.index("Y")).repeat(factor, axes.index("X"))
    return replace(picture, alpha=alpha, header=rescaled_header(picture.header, factor))
