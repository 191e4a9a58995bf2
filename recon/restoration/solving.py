"""The third stage: each item of each channel is solved tile by tile, as the plan says."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import groupby
from typing import Any

import numpy as np
import torch
from deepinv.physics import LinearPhysics
from torch import Tensor

from recon.errors import ReconError
from recon.methods import CyclicEquilibrium, Method, Result
from recon.methods.direct import with_strength
from recon.methods.richardson_lucy import fitted_further
from recon.physics import Inpainting
from recon.physics.base import Physics
from recon.restoration.brightness import with_measured_flux
from recon.restoration.cycles import Economy
from recon.restoration.optics import Optics
from recon.restoration.planning import ChannelPlan, Methods, Plan
from recon.restoration.progress import progress
from recon.restoration.tiles import Tile, add_blended, cut, samples
from recon.restoration.validity import Pixels, Validity
from recon.restoration.windows import spread
from recon.solvers import Report, Status

IN_UNITS = ("uncertainty", "scale")  # the maps that are brightnesses
BOUND_ROUNDS = 2
BOUND_SLACK = 2.0  # times the noise: how far a clipped pixel may come out below its bound


class DivergedError(ReconError):
    """A solve gave no usable image. Another method may."""


@dataclass
class Solved:
    """One channel's arrays in the file's units, and how the solves went."""

    arrays: dict[str, np.ndarray] = field(default_factory=dict)  # "image", and the method's other maps
    fit: np.ndarray = field(default_factory=lambda: np.empty(0))  # the result, through the physics again
    report: Report = field(default_factory=Report)
    chosen: dict[str, Any] = field(default_factory=dict)
    method: Method | None = None  # with those settings fixed

    def note(self, result: Result) -> None:
        if Status.DIVERGED in result.status or not result.image.isfinite().all():
            raise DivergedError("The solver diverged. Check the kernel and the noise level, or try method=tv.")
        self.report.status += result.status
        self.report.steps += result.steps
        self.report.residual += result.residual

    def describe(self) -> dict[str, Any]:
        return {
            **self.chosen,
            "converged": self.report.converged,
            "solves": dict(Counter(status.value for status in self.report.status)),
            "steps": max(self.report.steps),
            **({"cycles": max(self.report.steps)} if isinstance(self.method, CyclicEquilibrium) else {}),
            "residual": max(self.report.residual),
        }


@torch.no_grad()
def solve(
    plan: Plan, pixels: Pixels, methods: Methods, device: torch.device, fixed: Sequence[Method | None] = ()
) -> list[Solved]:
    """`fixed` has, for each channel, the method as an earlier solve of this plan settled it."""
    channels: list[Solved] = []
    items = pixels.values.shape[1]
    pieces = [items // (own.depth or 1) * max(len(own.tiles), 1) for own in plan.channels]
    with progress(sum(pieces), "tile" if len(plan.channels[0].tiles) > 1 else "image") as advance:
        for own, values, validity in zip(plan.channels, pixels.values, pixels.validity, strict=True):
            method = fixed[len(channels)] if fixed else None
            method, (origin, scale) = method or with_strength(methods(own.method).to(device), own.strength), own.units
            y = ((values - origin) / scale).astype(np.float32, copy=False)
            if own.depth:
                volumes = (a.reshape(-1, own.depth, *a.shape[1:]).swapaxes(1, 2) for a in (y, validity))
                solved = _as_planes(_in_tiles(next(volumes), next(volumes), own, method, device, advance))
            elif own.tiles:
                solved = _in_tiles(y, validity, own, method, device, advance)
            else:
                solved = _whole(y, validity, own, method, device)
                advance()
            arrays = solved.arrays
            # The offset of a measurement that is no image is no part of the image.
            arrays["image"] = arrays["image"].astype(values.dtype, copy=False) * scale + (origin if own.tiles else 0)
            arrays |= {name: arrays[name] * scale for name in IN_UNITS if name in arrays}
            solved.fit = solved.fit.astype(values.dtype, copy=False) * scale + origin
            if isinstance(own.physics, Optics) and own.physics.keeps_constants:
                _keep_constants(solved, values, validity)
            channels.append(solved)
    return channels


def _keep_constants(solved: Solved, values: np.ndarray, validity: np.ndarray) -> None:
    """An item of one value has neither noise nor detail, and so is its own result."""
    for image, fit, item, marks in zip(solved.arrays["image"], solved.fit, values, validity, strict=True):
        if (known := item[marks == Validity.MEASURED] if marks.any() else item).size and not np.ptp(known):
            image[...] = fit[...] = known.flat[0]


def _as_planes(solved: Solved) -> Solved:
    def planes(volumes: np.ndarray) -> np.ndarray:
        return volumes.swapaxes(1, 2).reshape(-1, volumes.shape[1], *volumes.shape[3:])

    return replace(solved, arrays={name: planes(x) for name, x in solved.arrays.items()}, fit=planes(solved.fit))


def _whole(y: np.ndarray, validity: np.ndarray, plan: ChannelPlan, method: Method, device: torch.device) -> Solved:
    physics = plan.physics
    assert isinstance(physics, LinearPhysics)
    if validity.any():
        known, whole = torch.from_numpy(validity == Validity.MEASURED).to(device), physics
        if isinstance(whole, Physics):
            physics = Inpainting(known, whole)
        else:
            physics = LinearPhysics(A=lambda x: known * whole.A(x), A_adjoint=lambda z: whole.A_adjoint(known * z))
    physics.noise_model = plan.units.noise_model(plan.allowed)
    result = method.solve(torch.from_numpy(np.where(validity, 0, y)).to(device), physics, record_energy=False)
    assert result.scene is not None
    arrays = {"image": result.image} | {name: x for name, x in result.maps.items() if name == "uncertainty"}
    solved = Solved({name: x.cpu().numpy() for name, x in arrays.items()}, physics.A(result.scene).cpu().numpy())
    solved.method = method
    solved.note(result)
    return solved


def _in_tiles(
    y: np.ndarray,
    validity: np.ndarray,
    plan: ChannelPlan,
    method: Method,
    device: torch.device,
    advance: Callable[[], None],
) -> Solved:
    """`y` is (item, sample, *space) in the priors' units."""
    optics, shape, noise = plan.physics, y.shape[2:], plan.units.noise_model(plan.allowed)
    assert isinstance(optics, Optics)

    def problem(part: np.ndarray, known: np.ndarray, window: Tile) -> tuple[Tensor, Physics]:
        whole = all(span.stop - span.start == span.length and not span.before for span in window)
        physics = optics.physics(known, noise, whole=whole).to(device)
        return torch.from_numpy(np.where(known, part, 0)).to(device), physics

    def solved_tile(part: np.ndarray, marks: np.ndarray, window: Tile) -> tuple[Result, np.ndarray]:
        """A clipped pixel is left out, unless the result then falls short of it: an active set."""
        known = marks == Validity.MEASURED
        for _ in range(BOUND_ROUNDS):
            measured, physics = problem(part, known, window)
            with torch.autocast(device.type, torch.bfloat16, enabled=plan.precision == "bfloat16"):
                if economy:
                    result = economy.solve(measured, physics, known)
                else:
                    result = method.solve(measured, physics, record_energy=False)
            scene = result.scene
            assert scene is not None
            if plan.fits_further:
                physics.noise_model = plan.units.noise_model(plan.fits_further).to(device)
                scene = fitted_further(scene, measured, physics)
            scene = with_measured_flux(scene, measured, physics) if plan.keeps_flux else scene
            fit = (physics.inner if isinstance(physics, Inpainting) else physics).A(scene).cpu().numpy()
            if not optics.keeps_constants and known.any():  # the data's mean is a pedestal that no scene explains
                fit += (part - fit).mean(tuple(range(1, fit.ndim)), where=known, keepdims=True)
            result.image, bounded = physics.frame(scene), (marks == Validity.AT_LEAST) & ~known
            shortfall = (part - fit)[bounded]
            if not (shortfall > BOUND_SLACK * plan.units.deviation(plan.allowed, part[bounded])).any():
                break
            known = known | (bounded & (fit < part))
        return result, fit

    # One choice for all tiles and slices, or their seams would show.
    some = [slice(i, i + 1) for i in spread(np.flatnonzero(~validity.reshape(len(y), -1).all(1)), 3)]

    def trials() -> Iterator[tuple[Tensor, Physics]]:
        for windows in (samples(shape), plan.tiles):
            measured = [(i, window) for i in some for window in windows if not cut(validity[i], window).all()]
            yield from (problem(cut(y[i], window), cut(validity[i], window) == 0, window) for i, window in measured)
            if measured:
                return

    solved = Solved({"image": np.zeros(optics.result_shape(y.shape), np.float32)}, np.zeros_like(y))
    method, solved.chosen = method.calibrated(trials())
    solved.method, economy = method, None
    if plan.saves_cycles and some and isinstance(method, CyclicEquilibrium):
        economy = Economy.of(method, y[some[0]], validity[some[0]], len(y), problem)
    for window in plan.tiles:
        for items in _batches(validity, plan):
            if not ((marks := cut(validity[items], window)) == Validity.BLANK).all():
                result, fit = solved_tile(cut(y[items], window), marks, window)
                solved.note(result)
                add_blended(solved.fit[items], fit, window, 1)
                for name, tensor in {"image": result.image, **result.maps}.items():
                    if name not in solved.arrays:
                        solved.arrays[name] = np.zeros_like(solved.arrays["image"])
                    add_blended(solved.arrays[name][items], tensor.cpu().numpy(), window, optics.factor)
            for _ in marks:
                advance()
    return solved


def _batches(validity: np.ndarray, plan: ChannelPlan) -> Iterator[slice]:
    """Runs of small items that lack no pixel; every other item alone."""
    size, start = max(plan.batch_pixels // validity[0].size, 1), 0
    for lacks, run in groupby(size == 1 or bool(item.any()) for item in validity):
        stop, stride = start + len(list(run)), 1 if lacks else size
        yield from (slice(first, min(first + stride, stop)) for first in range(start, stop, stride))
        start = stop
