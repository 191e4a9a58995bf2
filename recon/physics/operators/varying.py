"""A blur that changes across the field, or with depth."""

from collections.abc import Sequence
from typing import Any, Literal, Self

import numpy as np
import torch
from deepinv.physics import NoiseModel
from torch import Tensor

from recon.errors import ReconError
from recon.physics.operators.base import Physics
from recon.physics.operators.blur import Blur
from recon.physics.operators.spectrum import Spectrum

MOST_KERNELS = 12  # a lens has fewer ways to change; what a measured grid has beyond them is its noise
NEGLIGIBLE = 1e-3  # of a kernel's norm: far below the error of any PSF


def shares(places: Tensor, count: int) -> Tensor:
    """How `count` cells along an axis share each place from 0 to 1, as a new last axis."""
    between = (places * count - 0.5).clamp(0, count - 1)
    return (1 - (between[..., None] - torch.arange(count, device=places.device)).abs()).clamp_min(0)


def principal_kernels(kernels: Tensor) -> tuple[Tensor, Tensor, float]:
    """Of (cell, *space) kernels: the mean and the fewest principal components, each cell's amounts of those, and the
    largest relative error that is left. The components sum to zero, so no light is gained or lost."""
    flat = kernels.flatten(1).double()
    rest, norms = flat - flat.mean(0), flat.square().sum(1)
    powers, amounts = (part.flip(-1) for part in torch.linalg.eigh(rest @ rest.T))
    left = (amounts**2 * powers.clamp_min(0)).flip(1).cumsum(1).flip(1)  # without each and all later ones
    errors = (left / norms[:, None]).sqrt().amax(0).tolist()
    count = min(sum(error > NEGLIGIBLE for error in errors), MOST_KERNELS - 1, len(flat) - 1)
    amounts = amounts[:, :count]
    basis = torch.cat([flat.mean(0, keepdim=True), amounts.T @ rest]).reshape(-1, *kernels.shape[1:])
    return basis, torch.cat([torch.ones_like(norms)[:, None], amounts], 1), errors[count]


class VaryingBlur(Physics):
    """Ax = Σᵢ kᵢ ∗ (wᵢ x): the scene is shared among a grid of kernels by bilinear weights, and then blurred.

    Each kernel belongs to the middle of its cell (Denis et al. 2015). The grid is reduced to at most 12 principal
    kernels (Flicker and Rigaut 2005), so the cost is that of so many blurs at most.

    Args:
        kernels: (rows, columns, height, width), or for a volume (layers, rows, columns, depth, height, width). They are
            used as they are. If they need a gradient, none is dropped.
        boundary: As for `Blur`.
        noise_model: The noise that a call adds, and that methods assume. By default there is none.
        margin: As for `Blur`.
        window: For a measurement that is a part of the grid's field: where it starts and ends along each axis, from
            0 to 1. Its shape is (axis, 2), or (batch, axis, 2).

    Attributes:
        error: The largest relative error of a kernel, from that reduction.
    """

    kernels: Tensor
    window: Tensor

    def __init__(
        self,
        kernels: Tensor | np.ndarray,
        boundary: Literal["circular", "unknown"] | str = "circular",
        noise_model: NoiseModel | None = None,
        margin: Sequence[int] | None = None,
        window: Tensor | np.ndarray | Sequence[Any] | None = None,
    ) -> None:
        super().__init__(noise_model)
        with torch.inference_mode(False):
            kernels = kernels if isinstance(kernels, Tensor) else torch.from_numpy(np.array(kernels))
            if kernels.ndim not in (4, 6) or not kernels.numel():
                raise ReconError(
                    f"The kernels have shape {tuple(kernels.shape)}. Give (rows, columns, height, width), "
                    "or (layers, rows, columns, depth, height, width)."
                )
            self.dimensions = kernels.ndim // 2
            spans = torch.as_tensor([[0.0, 1.0]] * self.dimensions if window is None else window, dtype=torch.float64)
            if spans.shape[-2:] != (self.dimensions, 2) or spans.ndim > 3:
                raise ReconError(f"window has shape {tuple(spans.shape)}. Give a start and an end for each axis.")
            self.register_buffer("window", spans.reshape(-1, self.dimensions, 2).to(kernels.device, copy=True))
            kernels = kernels.clone() if kernels.is_inference() else kernels
            if isinstance(kernels, torch.nn.Parameter):
                self.kernels = kernels
            else:
                self.register_buffer("kernels", kernels)
            cells = kernels.detach().flatten(0, self.dimensions - 1)
            self.mean = Blur(cells.double().mean(0), boundary, margin=margin)
        self.nonnegative = bool((cells >= -1e-6 * cells.abs().max()).all())
        self.mixes_planes = self.mean.mixes_planes
        self._cache: tuple[tuple[object, ...], tuple[Tensor, ...], _Parts] | None = None

    @property
    def error(self) -> float:
        return principal_kernels(self.kernels.detach().flatten(0, self.dimensions - 1))[2]

    def update_parameters(self, **_: Any) -> None:
        """As in deepinv, the parameters of other operators are passed over."""

    def A(self, x: Tensor, **parameters: Any) -> Tensor:
        return self.frame(self._parts(x).forward(x))

    def A_adjoint(self, y: Tensor, **parameters: Any) -> Tensor:
        extended = self.mean._extend(y, "constant")
        return self._parts(extended).adjoint(extended)

    def squared_norm(self, x: Tensor) -> Tensor | None:
        """Schur's bound: the largest sum of a row times that of a column."""
        if not self.nonnegative:
            return None
        rows = self.A(torch.ones_like(x[: len(self.window), :1])).flatten(1).amax(1)
        return rows * self.kernels.flatten(self.dimensions).sum(-1).max().to(rows)

    def resolvent(self, v: Tensor, gamma: Tensor) -> Tensor:
        spectrum = self._parts(v).usual
        return spectrum.filtered(v, spectrum.inverse(gamma))

    def first_guess(self, y: Tensor) -> Tensor:
        return self.mean.first_guess(y)

    def frame(self, x: Tensor) -> Tensor:
        return self.mean.frame(x)

    def take_samples(self, index: Tensor) -> Self:
        return self if len(self.window) == 1 else self._copy(window=self.window[index.to(self.window.device)])

    def _parts(self, x: Tensor) -> "_Parts":
        if self.kernels.requires_grad and torch.is_grad_enabled():
            return self._made(x)
        key, held = (x.shape[2:], x.dtype, x.device, self.kernels._version), (self.kernels, self.window)
        if not (self._cache and self._cache[0] == key and all(map(lambda a, b: a is b, self._cache[1], held))):
            with torch.inference_mode(False), torch.no_grad():  # the cache may serve a later backward pass
                self._cache = (key, held, self._made(x))
        return self._cache[2]

    def _made(self, x: Tensor) -> "_Parts":
        grid, kernels, lines = self.mean._grid(x), self.kernels.to(x.device), []
        for axis, (before, after) in enumerate(self.mean.margins):
            start, end = self.window[:, axis].to(x.device).T[..., None]
            pixels = torch.arange(x.shape[2 + axis], device=x.device) - before + 0.5
            places = start + (end - start) * pixels / (len(pixels) - before - after)
            goes_round = (start < -1e-9) | (end > 1 + 1e-9)
            line = shares(torch.where(goes_round, places % 1, places), kernels.shape[axis])
            is_near = line.flatten(0, 1).any(0)  # a tile meets few of the cells
            kernels = kernels[(slice(None),) * axis + (is_near,)]
            lines.append(line[..., is_near].to(x.dtype))
        cells = kernels.flatten(0, self.dimensions - 1)
        basis, amounts = cells, torch.eye(len(cells), device=x.device)
        if not self.kernels.requires_grad:
            basis, amounts, _ = principal_kernels(cells)
        maps = amounts.T.to(x.dtype).reshape(-1, 1, *kernels.shape[: self.dimensions])
        maps = maps.expand(-1, len(self.window), *maps.shape[2:])
        for line in lines:
            maps = torch.einsum("kbc...,bpc->kb...p", maps, line)
        spectra = [Spectrum.of(kernel.to(x.dtype), grid) for kernel in basis]
        # The basis is orthogonal over the cells, so this is their mean power.
        weights = amounts.square().mean(0).tolist()
        power = torch.stack([weight * part.power for weight, part in zip(weights, spectra, strict=True)]).sum(0)
        return _Parts(
            maps[:, :, None].contiguous(), [part.forward for part in spectra], spectra[0]._replace(power=power)
        )


class _Parts:
    """The operator for scenes of one shape."""

    def __init__(self, maps: Tensor, responses: list[Tensor], usual: Spectrum) -> None:
        self.maps, self.responses, self.usual = maps, responses, usual

    def forward(self, x: Tensor) -> Tensor:
        total = self.usual.transform(x * self.maps[0]) * self.responses[0]
        for weight, response in zip(self.maps[1:], self.responses[1:], strict=True):
            total = torch.addcmul(total, self.usual.transform(x * weight), response)
        return self.usual.image_like(x, total)

    def adjoint(self, y: Tensor) -> Tensor:
        transformed, total = self.usual.transform(y), torch.zeros_like(y)
        for weight, response in zip(self.maps, self.responses, strict=True):
            total = torch.addcmul(total, self.usual.image_like(y, transformed * response.conj()), weight)
        return total
