"""The way of one picture, from top to bottom: read, inspect, try, plan, solve and check."""

import sys
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Self

import numpy as np
import torch
from tqdm import tqdm

from recon.estimation.correlation import Denoise
from recon.files import Picture
from recon.measurement.base import Measurement
from recon.measurement.instruments.optics import Optics, read_piece
from recon.measurement.layout import checked_axes
from recon.methods import Method
from recon.networks.memory import is_out_of_memory
from recon.notes import Note
from recon.restoration.catalogue import BLIND, COPY, DEFAULT
from recon.restoration.checking import (
    Precedent,
    Restoration,
    check,
    record_of,
    with_stability_checked,
    without_needless_denoising,
)
from recon.restoration.forecast import forecast
from recon.restoration.inspection import Findings, inspect
from recon.restoration.kernels import KernelChoice, with_kernel
from recon.restoration.planning import Plan, plan
from recon.restoration.rings import with_rings_marked
from recon.restoration.rounding import stored
from recon.restoration.settings import Settings, Shipped
from recon.restoration.solving import DivergedError, Solved, solve
from recon.restoration.trial import tried

SMALLEST_TILE = 32  # its margins are larger than itself, so a smaller one saves no memory


@dataclass(frozen=True)
class Restorer:
    settings: Settings
    shipped: Shipped
    kernel_choice: KernelChoice = field(default_factory=KernelChoice)

    def __call__(
        self, picture: Picture, *, dry_run: bool = False, holds_floats: Callable[[], bool] = lambda: True
    ) -> Restoration:
        """`holds_floats` is asked of the output, if the plan would change whole numbers to floats."""
        picture = self.with_axes(picture)
        if self.settings.method == COPY:
            return self._copied(picture)
        restorer = self.with_kernel_from(picture)
        restored, choice = restorer._restored(picture, dry_run, holds_floats), restorer.kernel_choice
        restored.notes, restored.kernel = [*choice.notes, *restored.notes], choice.found
        restored.record |= choice.record or {}
        return restored

    def _restored(self, picture: Picture, dry_run: bool, holds_floats: Callable[[], bool]) -> Restoration:
        measurement, findings = self.look(picture, self.settings)
        findings = tried(measurement, findings, self.settings, self.shipped)
        chosen = plan(findings, self.settings, self.method)
        may_be_float = chosen.dtype == self.settings.dtype or holds_floats()
        replan = partial(plan, methods=self.method, may_be_float=may_be_float)
        chosen = chosen if may_be_float else replan(findings, self.settings)
        expected = forecast(chosen, self.settings.device)
        if dry_run:
            record = record_of(measurement, chosen)
            return Restoration(picture, record, [*chosen.notes, *expected], joins_planes=chosen.joins_planes)
        for note in expected:
            tqdm.write(note, file=sys.stderr)
        chosen, solved = self._solved(measurement, chosen, replan)
        measurement, chosen, solved = self._without_rings(measurement, chosen, solved)
        chosen = without_needless_denoising(measurement, chosen, solved)
        chosen = with_stability_checked(measurement, chosen, solved, self.settings.device)
        restored = check(measurement, chosen, solved)
        return replace(restored, precedent=Precedent.of(measurement, chosen, solved))

    def _solved(self, measurement: Measurement, chosen: Plan, replan: Callable[..., Plan]) -> tuple[Plan, list[Solved]]:
        """It plans anew if the default method diverges, and with smaller tiles if memory runs out."""
        settings, notes = self.settings, list[Note]()
        while True:
            findings = chosen.findings
            try:
                solved = solve(chosen, measurement, self.method, settings.device)
                return replace(chosen, notes=(*chosen.notes, *notes)), solved
            except DivergedError:
                if settings.method is not None or chosen.channels[0].method != DEFAULT:
                    raise
                findings = replace(findings, diverged=True)
            except (MemoryError, RuntimeError) as error:
                tile = min(settings.tile, max(measurement.source.pixels.shape)) // 2
                if not is_out_of_memory(error) or tile < SMALLEST_TILE or not settings.instrument.is_image:
                    raise
                settings, notes = replace(settings, tile=tile), [Note("smaller_tile", {"tile": tile})]
            chosen = replan(findings, settings)  # out here, where the error has let go of all that the solve held

    def piece(self, precedent: Precedent | None, picture: Picture, optics: Optics) -> Restoration:
        """Another piece of the precedent's stack, under the mask and at the place of `optics`."""
        if precedent is None:
            return self._copied(picture)
        first, chosen, earlier = precedent
        piece = read_piece(first, picture, optics.mask, self.settings)
        if optics.cells is not None:
            moved = (replace(c, instrument=replace(c.instrument, window=optics.window)) for c in chosen.channels)  # type: ignore[type-var]
            chosen = replace(chosen, channels=tuple(moved))
        shared = (note for note in chosen.notes if note not in first.marks)
        solved = solve(chosen, piece, self.method, self.settings.device, earlier)
        return check(*self._without_rings(piece, replace(chosen, notes=(*piece.marks, *shared)), solved))

    def _without_rings(
        self, measurement: Measurement, chosen: Plan, solved: list[Solved]
    ) -> tuple[Measurement, Plan, list[Solved]]:
        if (marked := with_rings_marked(measurement, chosen, solved)) is None:
            return measurement, chosen, solved
        chosen = replace(chosen, notes=(*chosen.notes, marked.marks[-1]))
        return marked, chosen, solve(chosen, marked, self.method, self.settings.device)

    def _copied(self, picture: Picture) -> Restoration:
        dtype = self.settings.dtype
        copy, notes = (picture, []) if dtype == "same" else stored(picture.pixels, picture, dtype, 0)
        notes += [Note("no_uncertainty")] * bool(self.settings.uncertainty_steps)
        return Restoration(copy, {"method": COPY}, notes)

    def look(self, picture: Picture, settings: Settings) -> tuple[Measurement, Findings]:
        measurement = settings.instrument.read(picture, settings, settings.device)
        return measurement, inspect(measurement, settings, blind_denoiser(self.shipped, settings.device))

    def method(self, name: str) -> Method:
        return self.settings.model or self.shipped(name, self.settings.device)

    def with_kernel_from(self, picture: Picture) -> Self:
        """With its search made, or its candidates ranked."""
        if self.settings.method == COPY or not (self.settings.search or self.settings.candidates):
            return self
        settings, choice = with_kernel(self.settings, partial(self.look, picture), self.shipped)
        return replace(self, settings=settings, kernel_choice=choice)

    def with_settings(self, **changes: Any) -> Self:
        return replace(self, settings=replace(self.settings, **changes))

    def with_axes(self, picture: Picture) -> Picture:
        axes = self.settings.axes
        return picture if axes is None else replace(picture, axes=checked_axes(axes, picture.pixels.shape))

    def blank_result(self, picture: Picture) -> Picture:
        """A picture of the result's kind, to try an output format on."""
        settings, picture = self.settings, self.with_axes(picture)
        picture = picture if settings.method == COPY else settings.instrument.result_like(picture)
        if settings.dtype == "same":
            return picture
        return stored(np.zeros(picture.pixels.shape, np.float32), picture, settings.dtype, 0)[0]


def blind_denoiser(shipped: Shipped, device: torch.device) -> Denoise:
    """To tell noise from texture."""

    @torch.no_grad()
    def denoise(image: np.ndarray) -> np.ndarray:
        network, mean = shipped(BLIND[len(image)], device).network, image.mean(dtype=np.float64)
        return network(torch.from_numpy(image - mean).float()[None].to(device), 0.0)[0].cpu().numpy() + mean

    return denoise
