"""From a picture to its restored picture: inspect, plan, solve and check, each once."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from recon.files import Picture
from recon.files.picture import from_array
from recon.methods import Variational
from recon.restoration.blind import Blind
from recon.restoration.checking import Restoration, check
from recon.restoration.inspection import inspect
from recon.restoration.layout import checked_axes
from recon.restoration.optics import Optics
from recon.restoration.planning import Methods, plan
from recon.restoration.selection import rank_kernels
from recon.restoration.settings import Settings
from recon.restoration.solving import solve
from recon.restoration.units import stored


@dataclass(frozen=True)
class Restorer:
    settings: Settings
    methods: Methods
    blind: Blind
    candidates: dict[str, Optics] = field(default_factory=dict)  # kernels for `judge` to choose among
    judge: Variational | None = None

    def __call__(self, picture: Picture) -> Restoration:
        settings = self.settings
        if settings.axes is not None:
            picture = replace(picture, axes=checked_axes(settings.axes, picture.pixels.shape))
        if settings.method == "none":
            same = (picture, []) if settings.dtype == "same" else stored(picture.pixels, picture, settings.dtype, 0)
            return Restoration(same[0], record={"method": "none"}, notes=same[1])
        if self.candidates:
            return self._with_best_kernel(picture)
        pixels, findings = inspect(picture, settings, self.blind)
        chosen = plan(findings, settings, self.methods)
        solved = solve(chosen, pixels, self.methods, self.blind.device)
        return check(picture, chosen, solved)

    def under(self, optics: Optics) -> Self:
        return replace(self, settings=replace(self.settings, physics=optics), candidates={})

    def blank_result(self, picture: Picture) -> Picture:
        """A picture of the result's kind, to try an output format on."""
        if self.settings.method != "none" and self.settings.optics is None:
            picture = from_array(np.zeros((8, 8), np.float32))
        if self.settings.dtype == "same":
            return picture
        return stored(np.zeros(picture.pixels.shape, np.float32), picture, self.settings.dtype, 0)[0]

    def _with_best_kernel(self, picture: Picture) -> Restoration:
        assert self.judge is not None
        ranking = rank_kernels(picture, self.candidates, self.settings.noise, self.judge)
        best = next(iter(ranking))
        restored = self.under(self.candidates[best])(picture)
        restored.record |= {"kernel": best, "kernel_scores": ranking}
        restored.notes.insert(
            0, "Kernels, best first, by −log evidence: " + ", ".join(f"{k} ({v:.4f})" for k, v in ranking.items())
        )
        return restored
