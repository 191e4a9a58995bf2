"""From a picture to its restored picture: inspect, try, plan, solve and check, each once."""

import sys
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Self

import numpy as np
from tqdm import tqdm

from recon.files import Picture
from recon.files.picture import from_array
from recon.methods import Method, Variational
from recon.networks.memory import is_out_of_memory
from recon.physics.psf import Psf
from recon.psfs.found import Search
from recon.restoration.blind import Blind
from recon.restoration.checking import Restoration, check, without_needless_denoising
from recon.restoration.forecast import forecast
from recon.restoration.inspection import inspect
from recon.restoration.layout import checked_axes
from recon.restoration.marking import SENTENCES, marked_pixels
from recon.restoration.optics import Optics
from recon.restoration.planning import Methods, Plan, plan
from recon.restoration.searching import find_kernel
from recon.restoration.selection import rank_kernels
from recon.restoration.settings import Settings
from recon.restoration.solving import DivergedError, Solved, solve
from recon.restoration.trial import tried
from recon.restoration.units import stored
from recon.restoration.validity import Pixels, Validity

SMALLEST_TILE = 32
DIVERGED = "deq diverged, as it does when the physics cannot explain the data, so tv, which is safer, was used."


@dataclass(frozen=True)
class Restorer:
    settings: Settings
    methods: Methods
    blind: Blind
    candidates: dict[str, Optics] = field(default_factory=dict)  # kernels for `ranker` to choose among
    ranker: Variational | None = None
    search: Search | None = None  # for a kernel, in the place of the settings' own

    def __call__(self, picture: Picture, *, dry_run: bool = False) -> Restoration:
        settings, picture = self.settings, self.with_axes(picture)
        if settings.method == "none":
            same = (picture, []) if settings.dtype == "same" else stored(picture.pixels, picture, settings.dtype, 0)
            return Restoration(same[0], record={"method": "none"}, notes=same[1], again=lambda other, _: self(other))
        if self.search:
            return self._with_found_kernel(self.search, picture, dry_run)
        if self.candidates:
            return self._with_best_kernel(picture, dry_run)
        pixels, findings = inspect(picture, settings, self.blind)
        findings = tried(pixels, findings, settings, self.blind.shipped, self.blind.device)
        chosen = plan(findings, settings, self.methods)
        expected = forecast(chosen, self.blind.device)
        if dry_run:
            notes = [*chosen.notes, *filter(None, [expected])]
            return Restoration(picture, record=chosen.describe(), notes=notes, joins_planes=chosen.joins_planes)
        if expected:
            tqdm.write(expected, file=sys.stderr)
        try:
            chosen, solved = self._within_memory(chosen, pixels, settings)
        except DivergedError:
            if settings.method is not None or chosen.channels[0].method != "deq":
                raise
            settings = replace(settings, method="tv")
            chosen, solved = self._within_memory(plan(findings, settings, self.methods), pixels, settings)
            chosen = replace(chosen, notes=(*chosen.notes, DIVERGED))
        chosen = without_needless_denoising(pixels, chosen, solved)
        again = partial(self._again, chosen, [channel.method for channel in solved])
        return replace(check(picture, pixels, chosen, solved), again=again, joins_planes=chosen.joins_planes)

    def _again(
        self, chosen: Plan, fixed: list[Method | None], picture: Picture, mask: np.ndarray | None
    ) -> Restoration:
        found = chosen.findings
        assert found.layout is not None
        kernels = [getattr(own.physics, "kernel", None) for own in chosen.channels]
        pixels, said = marked_pixels(picture, found.layout, kernels, mask, self.settings)
        pixels = replace(pixels, values=found.transfer.to_light(pixels.values)) if found.transfer else pixels
        # A channel with nothing measured here is solved as if dark, and then put back as it was.
        is_empty = pixels.validity.all(tuple(range(1, pixels.validity.ndim)), keepdims=True)
        seen = Pixels(np.where(is_empty, 0, pixels.values), pixels.validity * ~is_empty)
        pixels = replace(pixels, validity=np.where(is_empty, np.uint8(Validity.BLANK), pixels.validity))
        stale = {found.said.get(name) for name in SENTENCES}
        chosen = replace(chosen, notes=(*said.values(), *(note for note in chosen.notes if note not in stale)))
        return check(picture, pixels, chosen, solve(chosen, seen, self.methods, self.blind.device, fixed))

    def _within_memory(self, chosen: Plan, pixels: Pixels, settings: Settings) -> tuple[Plan, list[Solved]]:
        while (solved := self._solved(chosen, pixels)) is None:
            tile = min(settings.tile, max(chosen.findings.shape)) // 2
            if tile < SMALLEST_TILE or chosen.findings.layout is None:
                raise MemoryError
            chosen = plan(chosen.findings, settings := replace(settings, tile=tile), self.methods)
            chosen = replace(chosen, notes=(*chosen.notes, f"Memory ran out, so the tile was lowered to {tile}."))
        return chosen, solved

    def _solved(self, chosen: Plan, pixels: Pixels) -> list[Solved] | None:
        """None if memory ran out. By the return, the error has let go of all that the solve held."""
        try:
            return solve(chosen, pixels, self.methods, self.blind.device)
        except (MemoryError, RuntimeError) as error:
            if not is_out_of_memory(error):
                raise
            return None

    def with_axes(self, picture: Picture) -> Picture:
        axes = self.settings.axes
        return picture if axes is None else replace(picture, axes=checked_axes(axes, picture.pixels.shape))

    def under(self, optics: Optics) -> Self:
        return replace(self, settings=replace(self.settings, physics=optics), candidates={}, search=None)

    def masked(self, mask: np.ndarray | None) -> Self:
        """With another mask in the place of its own."""
        if mask is None or (optics := self.settings.optics) is None:
            return self
        candidates = {name: replace(own, mask=mask) for name, own in self.candidates.items()}
        return replace(self, settings=replace(self.settings, physics=replace(optics, mask=mask)), candidates=candidates)

    def blank_result(self, picture: Picture) -> Picture:
        """A picture of the result's kind, to try an output format on."""
        picture = self.with_axes(picture)
        if self.settings.method != "none" and self.settings.optics is None:
            picture = from_array(np.zeros((8, 8), np.float32))
        if self.settings.dtype == "same":
            return picture
        return stored(np.zeros(picture.pixels.shape, np.float32), picture, self.settings.dtype, 0)[0]

    def _with_found_kernel(self, search: Search, picture: Picture, dry_run: bool) -> Restoration:
        optics = self.settings.optics
        assert optics is not None
        found = find_kernel(search, *inspect(picture, self.settings, self.blind), self.blind, self.settings.precision)
        if found.kernel.size == 1:
            optics, note = replace(optics, kernel=None, psf=None), "No blur was found, so only noise was removed."
        else:
            optics = replace(optics, kernel=found.kernel, psf=Psf(found.kernel, is_exact=True))
            note = (
                f"The blur was found from the image: {found.name}, {' × '.join(map(str, found.kernel.shape))} pixels."
            )
        error = found.error if self.settings.psf_error == "auto" else self.settings.psf_error
        restored = replace(self, settings=replace(self.settings, psf_error=error)).under(optics)(
            picture, dry_run=dry_run
        )
        restored.kernel, restored.record = found.kernel, restored.record | {"kernel": found.name}
        restored.notes, restored.doubts = [note, *restored.notes], [*found.doubts, *restored.doubts]
        return restored

    def _with_best_kernel(self, picture: Picture, dry_run: bool) -> Restoration:
        assert self.ranker is not None
        found = {}
        for name, optics in self.candidates.items():
            pixels, found[name] = inspect(picture, self.under(optics).settings, self.blind)
        ranking = rank_kernels(pixels, found, self.ranker)
        best = next(iter(ranking))
        restored = self.under(self.candidates[best])(picture, dry_run=dry_run)
        restored.record |= {"kernel": best, "kernel_scores": ranking}
        restored.notes.insert(
            0, "Kernels, best first, by −log evidence: " + ", ".join(f"{k} ({v:.4f})" for k, v in ranking.items())
        )
        return restored
