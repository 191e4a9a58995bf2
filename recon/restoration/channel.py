"""Restoring one channel: its settings are chosen once, and then each item is solved tile by tile."""

import itertools
import math
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import torch
from deepinv.physics import NoiseModel
from torch import Tensor
from tqdm import tqdm

from recon.errors import ReconError
from recon.methods import Method, Result
from recon.physics.base import Physics
from recon.restoration.brightness import with_measured_flux
from recon.restoration.optics import Optics
from recon.restoration.tiles import Tile, add_blended, samples, tiles
from recon.solvers import Report, Status
from recon.solvers.loop import HEARTBEAT

VOLUME_TILE = 3  # a volume's tile may have this many times a plane's pixels: its methods need less memory


@dataclass
class Solved:
    """Arrays in the priors' units, and how the solves went."""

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
def solve_channel(
    y: np.ndarray,
    optics: Optics,
    noise: NoiseModel,
    method: Method,
    *,
    tile: int,
    device: torch.device,
    keep_flux: bool,
) -> Solved:
    """`y` is (item, sample, *space) in the priors' units, with NaN where it is missing."""
    shape = y.shape[-2:]
    if y.ndim == 5 and optics.kernel is not None:
        tile = min(tile, math.isqrt(VOLUME_TILE * tile**2 // (y.shape[2] + len(optics.kernel))))
    windows = tiles(
        shape, -(-tile // optics.factor) if method.tileable else max(shape), optics.margin, wrap=optics.wraps
    )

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
            if keep_flux and result.scene is not None:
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
