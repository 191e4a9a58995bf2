"""The third stage: each item of each channel is solved tile by tile, as the plan says."""

import itertools
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import torch
from torch import Tensor
from tqdm import tqdm

from recon.errors import ReconError
from recon.methods import Method, Result
from recon.methods.direct import with_strength
from recon.physics.base import Physics
from recon.restoration.brightness import with_measured_flux
from recon.restoration.inspection import Pixels
from recon.restoration.optics import Optics
from recon.restoration.planning import ChannelPlan, Methods, Plan
from recon.restoration.tiles import Tile, add_blended, samples
from recon.solvers import Report, Status
from recon.solvers.loop import HEARTBEAT

IN_UNITS = ("uncertainty", "scale")  # the maps that are brightnesses


@dataclass
class Solved:
    """One channel's arrays in the file's units, and how the solves went."""

    arrays: dict[str, np.ndarray] = field(default_factory=dict)  # "image", and the method's other maps
    report: Report = field(default_factory=Report)
    chosen: dict[str, Any] = field(default_factory=dict)

    def note(self, result: Result) -> None:
        if Status.DIVERGED in result.status or not result.image.isfinite().all():
            raise ReconError("The solver diverged. Check the kernel and the noise level, or try method=tv.")
        self.report.status += result.status
        self.report.steps += result.steps
        self.report.residual += result.residual

    def warnings(self) -> list[str]:
        return [] if self.report.converged else [f"Not converged: {self.report.message}"]

    def describe(self) -> dict[str, Any]:
        return {
            **self.chosen,
            "converged": self.report.converged,
            "solves": dict(Counter(status.value for status in self.report.status)),
            "steps": max(self.report.steps),
            "residual": max(self.report.residual),
        }


@torch.no_grad()
def solve(plan: Plan, pixels: Pixels, methods: Methods, device: torch.device) -> list[Solved]:
    channels = []
    for own, values in zip(plan.channels, pixels.values, strict=True):
        method, units = with_strength(methods(own.method).to(device), own.strength), own.units
        y = ((values - units.origin) / units.scale).astype(np.float32, copy=False)
        solved = (_in_tiles if own.tiles else _whole)(y, own, method, device)
        arrays, origin = solved.arrays, units.origin * bool(own.tiles)
        arrays["image"] = arrays["image"].astype(values.dtype, copy=False) * units.scale + origin
        arrays |= {name: arrays[name] * units.scale for name in IN_UNITS if name in arrays}
        channels.append(solved)
    return channels


def _whole(y: np.ndarray, plan: ChannelPlan, method: Method, device: torch.device) -> Solved:
    physics, solved = plan.physics, Solved()
    assert not isinstance(physics, Optics)
    physics.noise_model = plan.units.noise_model(plan.allowed)
    result = method.solve(torch.from_numpy(y).to(device), physics, record_energy=False)
    solved.note(result)
    arrays = {"image": result.image} | {name: x for name, x in result.maps.items() if name == "uncertainty"}
    solved.arrays = {name: x.cpu().numpy() for name, x in arrays.items()}
    return solved


def _in_tiles(y: np.ndarray, plan: ChannelPlan, method: Method, device: torch.device) -> Solved:
    """`y` is (item, sample, *space) in the priors' units, with NaN where it is missing."""
    optics, windows, shape, noise = plan.physics, plan.tiles, y.shape[-2:], plan.units.noise_model(plan.allowed)
    assert isinstance(optics, Optics)

    def problem(item: int, window: Tile) -> tuple[Tensor, Physics]:
        rows, columns = (span.indices() for span in window)
        part = y[item : item + 1].take(rows, -2).take(columns, -1)
        whole = all(span.stop - span.start == span.length and not span.before for span in window)
        physics = optics.physics(np.isfinite(part), noise, whole=whole).to(device)
        return torch.from_numpy(np.nan_to_num(part, nan=0.0)).to(device), physics

    solved, jobs = Solved(), [(item, window) for item in range(len(y)) for window in windows]
    with _progress(len(jobs), "tile" if len(windows) > 1 else "image") as bar:
        # One choice for all tiles and slices, or their seams would show.
        items = np.unique(((np.arange(3) + 0.5) / 3 * len(y)).astype(int)).tolist()
        trials = (problem(item, window) for item in items for window in samples(shape, volume=y.ndim == 5))
        method, solved.chosen = method.calibrated(trials)
        for item, window in jobs:
            measured, physics = problem(item, window)
            result = method.solve(measured, physics, record_energy=False)
            solved.note(result)
            if plan.keeps_flux and result.scene is not None:
                result.image = physics.frame(with_measured_flux(result.scene, measured, physics))
            for name, tensor in {"image": result.image, **result.maps}.items():
                if name not in solved.arrays:
                    solved.arrays[name] = np.zeros((*y.shape[:-2], *(n * optics.factor for n in shape)), np.float32)
                add_blended(solved.arrays[name][item], tensor[0].cpu().numpy(), window, optics.factor)
            bar.update()
    return solved


@contextmanager
def _progress(total: int, unit: str) -> Iterator[tqdm]:
    """A bar that also counts the solver's steps. A single quick solve shows none."""
    steps = itertools.count(1)

    def beat() -> None:
        bar.set_postfix_str(f"{next(steps)} steps", refresh=False)
        bar.update(0)

    with tqdm(
        total=total, unit=unit, delay=0 if total > 1 else 10, miniters=0, mininterval=1, smoothing=0, leave=False
    ) as bar:
        token = HEARTBEAT.set(beat)
        try:
            yield bar
        finally:
            HEARTBEAT.reset(token)
