"""Each item of each channel is solved tile by tile, as the plan says."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import groupby
from typing import Any

import numpy as np
import torch
from deepinv.physics import LinearPhysics
from torch import Tensor

from recon.errors import ReconError
from recon.estimation.rician import rician_signal
from recon.measurement.base import Measurement, Validity, known_values
from recon.measurement.units import Units
from recon.methods import CyclicEquilibrium, Method, Result
from recon.methods.direct import with_strength
from recon.methods.richardson_lucy import fitted_further
from recon.notes import Kind, Note, collecting
from recon.physics.operators.foreign import detached_copy
from recon.physics.operators.inpainting import unmasked
from recon.physics.operators.operator import Operator
from recon.regions import Region, evenly_spaced, samples
from recon.restoration.brightness import with_light_of, with_measured_flux
from recon.restoration.catalogue import SAFE
from recon.restoration.colour_edges import with_colour_edges
from recon.restoration.cycles import Economy
from recon.restoration.error_bars import DEVIATIONS, with_bright_part
from recon.restoration.planning import ChannelPlan, Methods, Plan
from recon.restoration.pooling import pool_alike
from recon.restoration.progress import progress
from recon.restoration.spots import with_faint_spots
from recon.solvers import Report, Status

IN_UNITS = (*DEVIATIONS, "scale")  # the maps that are brightnesses
BOUND_ROUNDS = 2  # one without the clipped pixels, and one with those that came out too low
BOUND_SLACK = 2.0  # times the noise: how far a clipped pixel may come out below its bound
FINE_MAPS = 3  # of `DEVIATIONS`: those of the pixels, and of the two finest bands
SAMPLED_ITEMS = 3  # from which one weight is chosen for all, or their seams would show


class DivergedError(ReconError):
    """A solve gave no usable image. Another method may."""


@dataclass
class Solved:
    """One channel's arrays as (item, sample, *space) in the file's units, and how the solves went."""

    method: Method  # with its automatic settings fixed
    chosen: dict[str, Any]  # those settings
    fit: np.ndarray  # the result, through the physics again
    arrays: dict[str, np.ndarray] = field(default_factory=dict)  # "image", and the method's other maps
    report: Report = field(default_factory=Report)
    notes: list[Note] = field(default_factory=list)

    def add(self, result: Result, fit: np.ndarray, items: slice, tile: Region, factor: int) -> None:
        self.report.status += result.status
        self.report.steps += result.steps
        self.report.residual += result.residual
        tile.add_blended(self.fit[items], fit)
        for name, tensor in {"image": result.image, **result.maps}.items():
            part = tensor.cpu().numpy()
            if name not in self.arrays:
                self.arrays[name] = np.zeros((len(self.fit), *tile.whole_shape(part, factor)[1:]), np.float32)
            tile.add_blended(self.arrays[name][items], part, factor)

    def describe(self) -> dict[str, Any]:
        steps = max(self.report.steps, default=0)
        return {
            **self.chosen,
            "converged": all(note.kind is not Kind.FAILURE for note in self.notes),
            "solves": dict(Counter(status.value for status in self.report.status)),
            "steps": steps,
            **({"cycles": steps} if isinstance(self.method, CyclicEquilibrium) else {}),
            "residual": max(self.report.residual, default=0.0),
        }


@torch.no_grad()
def solve(
    plan: Plan, measurement: Measurement, methods: Methods, device: torch.device, earlier: Sequence[Solved] = ()
) -> list[Solved]:
    """`earlier` is of another piece under this plan, whose methods and settings then serve this one."""
    channels: list[Solved] = []
    count = sum(measurement.values.shape[1] // (channel.depth or 1) * len(channel.tiles) for channel in plan.channels)
    with progress(count, "tile" if len(plan.channels[0].tiles) > 1 else "image") as advance:
        for number, channel in enumerate(plan.channels):
            values, validity, (origin, scale) = measurement.values[number], measurement.validity[number], channel.units
            method = (
                earlier[number].method
                if earlier
                else with_strength(methods(channel.method), channel.strength, channel.grain)
            )
            y = in_units(values, validity, channel.units)
            volumes, marks = (_as_volumes(array, channel.depth) for array in (y, validity))
            with collecting() as notes:
                solved = _in_tiles(volumes, marks, channel, method, device, advance)
                if channel.frame_tiles and solved.arrays:
                    _pool_further(solved, volumes, marks, channel, device)
            arrays = {name: _as_planes(array, channel.depth) for name, array in solved.arrays.items()}
            arrays = arrays or {
                name: np.zeros_like(array) for name, array in earlier[number].arrays.items()
            }  # all blank
            # The offset of a measurement that is no image is no part of the image.
            image = arrays["image"].astype(values.dtype, copy=False) * scale + origin * channel.instrument.is_image
            image = rician_signal(image, channel.noise.sigma) if channel.is_magnitude else image
            solved.arrays = (
                arrays | {"image": image} | {name: arrays[name] * scale for name in arrays.keys() & IN_UNITS}
            )
            solved.fit = _as_planes(solved.fit, channel.depth).astype(values.dtype, copy=False) * scale + origin
            is_exact = channel.instrument.keeps_constants and _keep_constants(solved, values, validity)
            stop = Note("not_converged", {"method": channel.method, "reason": solved.report.message})
            solved.notes = [stop] * (not (is_exact or solved.report.converged)) + notes
            channels.append(solved)
    return channels


def in_units(values: np.ndarray, validity: np.ndarray, units: Units) -> np.ndarray:
    """As the priors see them. A fill value could overflow."""
    values = np.where(is_blank, units.origin, values) if (is_blank := validity == Validity.BLANK).any() else values
    return ((values - units.origin) / units.scale).astype(np.float32, copy=False)


def _as_volumes(planes: np.ndarray, depth: int) -> np.ndarray:
    return planes.reshape(-1, depth, *planes.shape[1:]).swapaxes(1, 2) if depth else planes


def _as_planes(volumes: np.ndarray, depth: int) -> np.ndarray:
    return volumes.swapaxes(1, 2).reshape(-1, volumes.shape[1], *volumes.shape[3:]) if depth else volumes


def _keep_constants(solved: Solved, values: np.ndarray, validity: np.ndarray) -> bool:
    """An item of one value has neither noise nor detail, and so is its own result. Gives whether all are such."""
    count = 0
    for image, fit, item, marks in zip(solved.arrays["image"], solved.fit, values, validity, strict=True):
        known = item[np.isin(marks, (Validity.MEASURED, Validity.BRIGHT))] if marks.any() else item
        if known.size and not np.ptp(known):
            image[...] = fit[...] = known.flat[0]
            count += 1
    return count == len(values)


def _in_tiles(
    y: np.ndarray,
    validity: np.ndarray,
    plan: ChannelPlan,
    method: Method,
    device: torch.device,
    advance: Callable[[], None],
) -> Solved:
    """`y` is (item, sample, *space) in the priors' units."""
    problem = partial(_problem, plan, device)
    some = [slice(i, i + 1) for i in evenly_spaced(np.flatnonzero(~validity.reshape(len(y), -1).all(1)), SAMPLED_ITEMS)]

    def sampled() -> Iterator[tuple[Tensor, LinearPhysics]]:
        for regions in (samples(y.shape[2:]) if plan.instrument.is_image else (), plan.tiles):
            measured = [(i, region) for i in some for region in regions if not region.cut(validity[i]).all()]
            yield from (problem(region.cut(y[i]), region.cut(validity[i]) == 0, region) for i, region in measured)
            if measured:
                return

    solved = Solved(*method.calibrated(sampled()), np.zeros_like(y))
    economy = Economy(solved.method)
    if plan.saves_cycles and some:
        economy = Economy.of(solved.method, y[some[0]], validity[some[0]], len(y), problem)
    for tile in plan.tiles:
        for items in _batches(validity, plan):
            if not ((marks := tile.cut(validity[items])) == Validity.BLANK).all():
                result, fit = solve_tile(tile.cut(y[items]), marks, tile, plan, economy, device)
                solved.add(result, fit, items, tile, plan.instrument.factor)
            for _ in marks:
                advance()
    return solved


def _pool_further(solved: Solved, y: np.ndarray, validity: np.ndarray, plan: ChannelPlan, device: torch.device) -> None:
    """Of (item, sample, plane, height, width) arrays."""

    names = [name for name in ("image", *DEVIATIONS) if name in solved.arrays]

    def denoised(means: np.ndarray, count: int) -> list[np.ndarray]:
        flat = replace(plan, tiles=plan.frame_tiles, allowed=plan.allowed.with_variance_times(1 / count), depth=0)
        marks = np.isnan(means).astype(np.uint8)
        arrays = _in_tiles(np.nan_to_num(means), marks, flat, solved.method, device, lambda: None).arrays
        return [arrays[name] for name in names]

    coarseness = plan.noise.correlation.white_equivalent(None) if plan.noise.correlation else 1.0
    for i in np.flatnonzero((validity == Validity.MEASURED).reshape(len(y), -1).any(1)):
        results = [solved.arrays[name][i].swapaxes(0, 1) for name in names]
        pool_alike(results, known_values(y[i], validity[i]).swapaxes(0, 1), denoised, coarseness)
    solved.fit = solved.arrays["image"].copy()


def _problem(
    plan: ChannelPlan, device: torch.device, values: np.ndarray, known: np.ndarray, region: Region
) -> tuple[Tensor, LinearPhysics]:
    known, noise = np.ascontiguousarray(known), plan.units.noise_model(plan.allowed)
    y = torch.from_numpy(np.ascontiguousarray(np.where(known, values, 0)))
    return y.to(device), plan.instrument.at(region).physics(known, noise, whole=region.is_whole).to(device)


def solve_tile(
    values: np.ndarray, marks: np.ndarray, tile: Region, plan: ChannelPlan, economy: Economy, device: torch.device
) -> tuple[Result, np.ndarray]:
    """With its fit. A clipped pixel is left out, unless the result then falls short of it: an active set."""
    known = marks == Validity.MEASURED
    for _ in range(BOUND_ROUNDS):
        y, physics = _problem(plan, device, values, known, tile)
        with torch.autocast(device.type, torch.bfloat16, enabled=plan.precision == "bfloat16"):
            result = _checked(economy.solve(y, physics, known))
        scene, deviations = result.scene, partial(_deviations, plan, economy, y, physics, replace(result))
        assert scene is not None
        if plan.fits_further:
            physics = detached_copy(physics)
            physics.noise_model = plan.units.noise_model(plan.fits_further).to(device)
            scene = fitted_further(scene, y, physics)
        if plan.edge_noise:
            scene = with_colour_edges(scene, values, known, plan.units.deviation(plan.edge_noise, values))
        if plan.keeps_spots:
            scene = with_faint_spots(scene, y, physics)
        if plan.keeps_flux:
            scene = with_measured_flux(scene, y, physics, mixes_planes=plan.instrument.kernel is not None)
        fit = unmasked(physics).A(scene).cpu().numpy()
        if plan.instrument.is_image and not plan.instrument.keeps_constants and known.any():
            # The data's mean is a pedestal that no scene explains.
            fit += (values - fit).mean(tuple(range(1, fit.ndim)), where=known, keepdims=True)
        result.image, bounded = Operator(physics, len(y)).frame(scene), (marks == Validity.AT_LEAST) & ~known
        if not ((values - fit)[bounded] > BOUND_SLACK * plan.units.deviation(plan.allowed, values[bounded])).any():
            break
        known = known | (bounded & (fit < values))
    found = deviations()
    if (is_bright := marks == Validity.BRIGHT).any():
        image, light, own = _bright_part(values, fit, is_bright, known | is_bright, tile, plan, economy, device)
        result.image, fit = result.image + image, fit + light
        found = with_bright_part(found, own, is_bright, plan.instrument.factor) if plan.estimator else found
    result.maps = result.maps | dict(zip(DEVIATIONS, found, strict=False))
    return result, fit


def _deviations(plan: ChannelPlan, economy: Economy, y: Tensor, physics: LinearPhysics, result: Result) -> Tensor:
    """Those of `DEVIATIONS` that are wanted, which may be none."""
    if plan.estimator is None:
        return y.new_empty(0)
    is_rough = plan.precision == "bfloat16" and not plan.estimator.steps
    with torch.autocast(y.device.type, torch.bfloat16, enabled=is_rough):
        return plan.estimator(economy.method, y, physics, result)[: None if plan.keeps_bands else 1]


def _bright_part(
    values: np.ndarray,
    fit: np.ndarray,
    is_bright: np.ndarray,
    known: np.ndarray,
    tile: Region,
    plan: ChannelPlan,
    economy: Economy,
    device: torch.device,
) -> tuple[Tensor, np.ndarray, Tensor]:
    """The scene behind the light that the rest does not explain, its fit, and its deviations. It is solved at its own
    scale, and is nowhere negative, so that no ring digs into the rest."""
    excess = np.where(is_bright, values - fit, 0)
    factor = max(float(excess.max()), 1.0)
    own = replace(plan, units=Units(plan.units.origin, plan.units.scale * factor))
    y, physics = _problem(own, device, excess / factor, known, tile)
    result = _checked(economy.solve(y, physics, known))
    scene, deviations = result.scene, factor * _deviations(own, economy, y, physics, result)
    assert scene is not None
    noise = torch.from_numpy(np.where(is_bright, plan.units.deviation(plan.noise, values), 0)).to(y)
    is_unchanged = plan.instrument.kernel is None and plan.instrument.factor == 1
    if is_unchanged:
        # A prior's error at that scale dwarfs the rest, so it may move no pixel by more than its noise.
        scene = factor * y + (factor * (scene - y)).clamp(-BOUND_SLACK * noise, BOUND_SLACK * noise)
    else:
        scene = factor * with_light_of(scene, y, physics)
    if plan.estimator and plan.instrument.factor == 1:  # its light is the data's, and only its shape the method's
        deviations[0 if is_unchanged else FINE_MAPS :] = noise
    return Operator(physics, len(y)).frame(scene), unmasked(physics).A(scene).cpu().numpy(), deviations


def _checked(result: Result) -> Result:
    if Status.DIVERGED in result.status or not result.image.isfinite().all():
        raise DivergedError(f"The solver diverged. Check the kernel and the noise level, or try method={SAFE}.")
    return result


def _batches(validity: np.ndarray, plan: ChannelPlan) -> Iterator[slice]:
    """Runs of small items that lack no pixel; every other item alone."""
    size, start = max(plan.batch_pixels // validity[0].size, 1), 0
    for lacks, run in groupby(size == 1 or bool(item.any()) for item in validity):
        stop, stride = start + len(list(run)), 1 if lacks else size
        yield from (slice(first, min(first + stride, stop)) for first in range(start, stop, stride))
        start = stop
