"""Outliers and offsets as unknowns beside the image."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from deepinv.physics import LinearPhysics
from scipy import ndimage
from torch import Tensor

from recon.errors import ReconError, require_count, require_number, unknown_name
from recon.methods.base import Callback, Method, Result
from recon.physics import Fidelity, fidelity_for
from recon.physics.offsets import PATTERNS
from recon.physics.operators.inpainting import unmasked, with_mask
from recon.solvers import Status

NEAR = 5  # pixels a side, which a pixel is first compared with
AROUND = 7  # the same for the size of the residual, which is larger wherever the prior fits the scene less well
SETTLED = 2e-3  # of the values: so few may still change sides
LINES = np.ones((1, NEAR)), np.ones((NEAR, 1)), np.eye(NEAR), np.eye(NEAR)[::-1]


def _spreads(physics: LinearPhysics, y: Tensor) -> bool:
    """Whether neighbouring values of the measurement share any of the scene."""
    point = torch.zeros_like(y)
    point[..., y.shape[-2] // 2, y.shape[-1] // 2] = 1
    echo = physics.A(physics.A_adjoint(point)).abs()
    return bool((echo * (1 - point)).max() > 0.05 * echo.max())


def _beyond_lines(data: np.ndarray) -> np.ndarray:
    """How far each value stands above or below what any short line through it keeps up."""
    lines = [line[(None,) * (data.ndim - 2)] for line in LINES]
    high = np.max([ndimage.grey_opening(data, footprint=line) for line in lines], 0)
    low = np.min([ndimage.grey_closing(data, footprint=line) for line in lines], 0)
    return np.maximum(data - high, low - data)


class Robust(Method):
    """Any method under the likelihood min(|r|, threshold)², where r = y − Ax − offsets in local deviations.

    The offsets are found first. The image and the outliers are then found in turn, until the outliers settle. The
    measurement's last two axes are its rows and columns, so a sinogram's detector pixels are "rows". Where nothing is
    blurred, a real point of one pixel is an outlier too, and a bad line passes for the scene's. In a sinogram, the
    value that sees a thin straight line end on is left out as a zinger.

    Args:
        method: One that takes missing values, as `tv` and `deq` do.
        threshold: In standard deviations, beyond which a value has no weight.
        offsets: Any of "rows", "columns" and "sinusoid". Each is subtracted where the measurement shows it.
        max_rounds: Solves, at most.
    """

    def __init__(
        self, method: Method, threshold: float = 4.0, offsets: Sequence[str] = (), max_rounds: int = 6
    ) -> None:
        super().__init__()
        self.method, self.threshold = method, require_number("threshold", threshold)
        self.offsets = [offsets] if isinstance(offsets, str) else list(offsets)
        self.max_rounds = require_count("max_rounds", max_rounds)
        for name in set(self.offsets) - set(PATTERNS):
            raise unknown_name("offsets", name, PATTERNS)
        self.gaussian_only, self.has_mean, self.takes_init = method.gaussian_only, method.has_mean, method.takes_init

    def solve(
        self,
        y: Tensor,
        physics: LinearPhysics,
        *,
        record_energy: bool = True,
        init: Tensor | None = None,
        callback: Callback | None = None,
    ) -> Result:
        fidelity = fidelity_for(y, physics)
        if not isinstance(y, Tensor) or y.ndim < 4:
            raise ReconError("Robust needs one measurement with rows and columns. Give (batch, channel, *space).")
        if y.is_complex() or not fidelity.operator.is_linear:
            raise ReconError("Robust needs a real, linear physics. Use the method without it.")
        options: dict[str, Any] = {"init": init} | ({} if callback is None else {"callback": callback})
        is_measured = fidelity.operator.masked(torch.ones_like(y)).numpy(force=True) != 0
        data, noise = y.numpy(force=True), fidelity.variance.sqrt().numpy(force=True).reshape(-1, *[1] * (y.ndim - 1))
        data = data - self._offsets(np.where(is_measured, data, np.nan))
        clean = torch.from_numpy(data).to(y)
        outliers = self._outlying(data, ndimage.median_filter(data, NEAR, axes=(-2, -1)), noise) & is_measured
        if not _spreads(unmasked(physics), y):  # once left out, a thin line of the scene would never come back
            outliers &= _beyond_lines(data) > self.threshold * noise
        for _ in range(self.max_rounds):
            known = is_measured & ~outliers
            result = self.method.solve(clean, with_mask(physics, known), record_energy=record_energy, **options)
            assert result.scene is not None
            fit = unmasked(physics).A(result.scene) + fidelity.operator.masked(y) - fidelity.signal
            found = self._outlying(data, fit.numpy(force=True), noise) & is_measured
            is_settled = (found != outliers).reshape(len(y), -1).mean(1) <= SETTLED
            if is_settled.all():
                break
            outliers = found
        status = [its if settled else Status.MAX_STEPS for its, settled in zip(result.status, is_settled, strict=True)]
        return replace(
            result, status=status, outliers=torch.from_numpy(is_measured & ~known).to(y.device), offsets=y - clean
        )

    def reconstruct(self, fidelity: Fidelity, record_energy: bool) -> Result:
        raise ReconError("Robust cannot be wrapped in another method. Wrap that method in Robust.")

    def _outlying(self, data: np.ndarray, fit: np.ndarray, noise: np.ndarray) -> np.ndarray:
        """A value between those of the fit beside it is none: a prior may move an edge by a pixel."""
        local = ndimage.median_filter(np.abs(data - fit), AROUND, axes=(-2, -1)) / 0.6745
        low, high = (extreme(fit, 3, axes=(-2, -1)) for extreme in (ndimage.minimum_filter, ndimage.maximum_filter))
        return np.maximum(low - data, data - high) > self.threshold * np.maximum(noise, local)

    def _offsets(self, known: np.ndarray) -> np.ndarray:
        total = np.zeros_like(known)
        for place in np.ndindex(known.shape[:-2]):
            for name in (name for name in PATTERNS if name in self.offsets):
                if (pattern := PATTERNS[name](known[place] - total[place])) is not None:
                    total[place] += pattern
        return total
