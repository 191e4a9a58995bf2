"""The result is held against the data, and put into its file's form, with its record."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np
import torch

from recon.files import Picture
from recon.measurement.base import Faults, Measurement, Validity
from recon.notes import Kind, Note
from recon.restoration.doubts import NO_NOISE, Comparison, blur_doubts, flux_doubts, noise_doubts, texture_doubts
from recon.restoration.error_bars import DEVIATIONS, Bands, as_stored, through_transfer
from recon.restoration.planning import Check, Plan
from recon.restoration.rounding import rounded_keeping_mean, stored, whole_number_limits
from recon.restoration.solving import Solved
from recon.restoration.stability import MOST_INSTABILITY, instability

WRONG_PSF = ("detail_beyond_psf", "blur_varies")  # each is the cause of any instability
FINER_STEPS = 2.0  # a JPEG rounds detail so many times as coarsely as the means of its blocks


class Precedent(NamedTuple):
    """Every choice that was made for one picture, to restore others of its shape by. It holds no pixels."""

    measurement: Measurement
    plan: Plan
    solved: list[Solved]

    @classmethod
    def of(cls, measurement: Measurement, plan: Plan, solved: list[Solved]) -> Self:
        none = np.zeros((1, 1))
        blanks = ({name: np.broadcast_to(a.dtype.type(0), a.shape) for name, a in c.arrays.items()} for c in solved)
        return cls(
            replace(measurement, source=Picture(none, "YX"), values=none, validity=none, faults=None),
            plan,
            [replace(channel, fit=none, arrays=arrays) for channel, arrays in zip(solved, blanks, strict=True)],
        )


@dataclass
class Restoration:
    picture: Picture
    record: dict[str, Any]
    notes: list[Note]  # of every kind
    maps: dict[str, np.ndarray] = field(default_factory=dict)  # in the picture's axes
    residual: np.ndarray | None = None  # the data less the fit, in the source's axes
    kernel: np.ndarray | None = None  # if it was found from the image
    joins_planes: bool = False
    bands: Bands | None = None
    precedent: Precedent | None = None  # None for a mere copy

    @property
    def troubles(self) -> list[Note]:
        """What `strict=true` refuses."""
        return [note for kind in (Kind.DOUBT, Kind.FAILURE) for note in self.notes if note.kind is kind]


def record_of(measurement: Measurement, plan: Plan, solved: Sequence[Solved] = ()) -> dict[str, Any]:
    """With how each channel's solves went, if they have been made."""
    source, layout, findings = measurement.source, measurement.layout, dict[str, str]()
    for note in dict.fromkeys((*plan.findings.notes, *measurement.marks)):
        findings[note.topic] = f"{findings.get(note.topic, '')} {note}".lstrip()
    record: dict[str, Any] = (
        {"axes": source.axes, "shape": source.pixels.shape, "layout": layout.describe()} if layout else {}
    )
    record |= {"findings": findings, "transfer": measurement.transfer.curve if measurement.transfer else "linear"}
    record |= measurement.figures
    channels = [
        channel.describe() | (solved[i].describe() if solved else {}) for i, channel in enumerate(plan.channels)
    ]
    if len(channels) == 1:
        return record | channels[0]
    converged = {"converged": all(channel["converged"] for channel in channels)} if solved else {}
    return record | {"method": plan.channels[0].method} | converged | {"channels": channels}


def without_needless_denoising(measurement: Measurement, plan: Plan, solved: list[Solved]) -> Plan:
    """The plan, in which a channel that showed no noise stays as it came."""
    channels, notes = list(plan.channels), list(plan.notes)
    for number, channel in enumerate(plan.channels):
        if Check.TEXTURE in channel.checks and _comparison(measurement, plan, solved, number).noisy_share < NO_NOISE:
            channels[number] = replace(channel, stays=True, checks=Check(0))
            notes.append(_placed(Note("no_noise"), plan, number))
    return replace(plan, channels=tuple(channels), notes=tuple(notes))


def with_stability_checked(measurement: Measurement, plan: Plan, solved: list[Solved], device: torch.device) -> Plan:
    """The plan, with a doubt of each channel whose result follows the assumed noise more than the data."""
    notes = list(plan.notes)
    for number in (number for number, channel in enumerate(plan.channels) if Check.STABILITY in channel.checks):
        if (share := instability(measurement, plan, solved[number], number, device)) > MOST_INSTABILITY:
            notes.append(_placed(Note("unstable", {"share": share}), plan, number))
    return replace(plan, notes=tuple(notes))


def check(measurement: Measurement, plan: Plan, solved: list[Solved]) -> Restoration:
    picture, maps, residual, losses = _finished(measurement, plan, solved)
    notes = [*plan.notes, *(note for channel in solved for note in channel.notes), *losses]
    for number in (number for number, validity in enumerate(measurement.validity) if not validity.all()):
        notes += [_placed(doubt, plan, number) for doubt in _doubts(measurement, plan, solved, number)]
    wrong_psfs = [note.place for note in notes if note.code in WRONG_PSF]
    notes = [note for note in notes if note.code != "unstable" or note.place not in wrong_psfs]
    record = record_of(measurement, plan, solved)
    maps |= _fault_maps(measurement, picture) if plan.fault_maps else {}
    levels = [maps.pop(name) for name in DEVIATIONS[1:] if name in maps]
    bands = Bands(np.stack([maps["uncertainty"], *levels]), picture.axes, plan.joins_planes) if levels else None
    return Restoration(picture, record, [*dict.fromkeys(notes)], maps, residual, None, plan.joins_planes, bands)


def _fault_maps(measurement: Measurement, result: Picture) -> dict[str, np.ndarray]:
    """An image's are on the grid of its result."""
    validity = measurement.validity[:, 0].squeeze(1 if measurement.validity.shape[2] == 1 else ())
    maps = (measurement.faults or Faults(validity, np.zeros(validity.shape, np.float32)))._asdict()
    for axis in map(result.axes.index, "YX") if result.zoom > 1 else ():
        maps = {name: values.repeat(result.zoom, axis) for name, values in maps.items()}
    return maps


def _placed(note: Note, plan: Plan, number: int) -> Note:
    return note.at(**{plan.channels[0].instrument.part: number}) if len(plan.channels) > 1 else note


def _comparison(measurement: Measurement, plan: Plan, solved: list[Solved], number: int) -> Comparison:
    planned, found, result = plan.channels[number], plan.findings.channels[number], solved[number]
    noise = found.noise if planned.noise.gain is not None else planned.noise
    noise = noise.at_least(FINER_STEPS * found.rounding) if found.is_jpeg else noise
    data, kernel = measurement.known(number), planned.instrument.kernel
    return Comparison(data, result.fit, result.arrays["image"], noise, found.levels, kernel)


def _doubts(measurement: Measurement, plan: Plan, solved: list[Solved], number: int) -> list[Note]:
    seen, checks = _comparison(measurement, plan, solved, number), plan.channels[number].checks
    may_vary, stops_early = plan.channels[number].instrument.cells is None, Check.EARLY_STOP in checks
    doubts = blur_doubts(seen, stops_early=stops_early, may_vary=may_vary) if Check.BLUR in checks else []
    if (factor := plan.findings.channels[number].noise_factor) > 1:
        seen = replace(seen, noise=seen.noise.with_variance_times(factor**2))
    doubts += noise_doubts(seen, is_stated=Check.STATED_NOISE in checks) if Check.NOISE in checks else []
    doubts += texture_doubts(seen) if Check.TEXTURE in checks else []
    return doubts + (flux_doubts(seen) if Check.FLUX in checks else [])


def _finished(
    measurement: Measurement, plan: Plan, solved: list[Solved]
) -> tuple[Picture, dict[str, np.ndarray], np.ndarray | None, list[Note]]:
    """The result, its maps, its residual, and what storing it lost."""
    instrument, transfer, validity = plan.channels[0].instrument, measurement.transfer, measurement.validity
    arrays = {name: np.stack([channel.arrays[name] for channel in solved]) for name in solved[0].arrays}
    images, is_kept = arrays["image"], validity == Validity.BLANK
    for number in (number for number, channel in enumerate(plan.channels) if channel.stays):
        is_kept[number] |= np.isin(validity[number], (Validity.MEASURED, Validity.BRIGHT))
    if is_kept.any():
        kept, where = (
            a.repeat(instrument.factor, -2).repeat(instrument.factor, -1) for a in (measurement.values, is_kept)
        )
        images[where] = np.nan_to_num(kept[where])
    deviations = arrays.keys() & DEVIATIONS
    if transfer:
        arrays |= {name: through_transfer(arrays[name], images, transfer) for name in deviations}
        images = transfer.from_light(images)
    if plan.channels[0].keeps_flux and (limits := whole_number_limits(measurement.source, plan.dtype)):
        images = rounded_keeping_mean(images, *limits)
    residual = np.stack([channel.fit for channel in solved])
    np.subtract(measurement.values, residual, out=residual)
    residual[is_kept | ((validity == Validity.AT_LEAST) & (residual < 0))] = 0
    noises = [channel.allowed for channel in plan.channels]
    like, maps, shown_residual = instrument.finish(measurement, arrays | {"image": images}, residual, noises)
    removed = min(
        noise.deviation(found.levels.mean) for noise, found in zip(noises, plan.findings.channels, strict=True)
    )
    removed *= instrument.is_image and not transfer and not all(channel.stays for channel in plan.channels)
    picture, losses = stored(maps.pop("image"), like, plan.dtype, removed)
    is_chain = any(channel.estimator and channel.estimator.steps for channel in plan.channels)
    is_rounded = picture.pixels.dtype.kind in "iu" and not is_chain  # a chain's spread is the posterior's alone
    maps |= {name: as_stored(maps[name], losses, is_rounded=is_rounded) for name in deviations}
    return picture, maps, shown_residual, losses
