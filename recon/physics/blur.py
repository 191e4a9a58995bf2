"""Convolution by real FFTs, in two or three dimensions."""

import math
from typing import Literal, NamedTuple, Self

import numpy as np
import torch
from deepinv.physics import NoiseModel
from scipy.fft import next_fast_len
from torch import Tensor
from torch.nn import functional

from recon.errors import ReconError, unknown_name
from recon.physics.base import Physics

BOUNDARIES = ("circular", "unknown")


class _Spectrum(NamedTuple):
    transfer: Tensor
    conjugate: Tensor
    power: Tensor


class Blur(Physics):
    """True convolution with a kernel centred at `size // 2`, for images of any size.

    The kernel is (height, width) or (depth, height, width), or leads with (batch, channel) to give
    samples or channels their own. It is used as it is: `load_kernel` checks and normalises files.

    With `boundary="circular"` the image repeats. With "unknown" the scene goes on outside the frame:
    A takes a scene larger than the measurement by the kernel's size − 1, and `frame` crops it.
    """

    kernel: Tensor

    def __init__(
        self,
        kernel: Tensor | np.ndarray,
        boundary: Literal["circular", "unknown"] | str = "circular",
        noise_model: NoiseModel | None = None,
    ) -> None:
        super().__init__(noise_model)
        if boundary not in BOUNDARIES:
            raise unknown_name("physics.boundary", str(boundary), BOUNDARIES)
        kernel = kernel if isinstance(kernel, Tensor) else torch.from_numpy(np.array(kernel))
        if not 2 <= kernel.ndim <= 5:
            raise ReconError(f"A kernel has 2 or 3 axes of space, but its shape is {tuple(kernel.shape)}.")
        if not kernel.isfinite().all() or not kernel.any():
            raise ReconError("The kernel is all zero, or holds NaN or infinity. Give a finite, non-zero one.")
        self.boundary = boundary
        self.has_exact_resolvent = boundary == "circular"
        self.nonnegative = bool((kernel >= -1e-6 * kernel.abs().max()).all())
        with torch.inference_mode(False):
            kernel = kernel.clone() if kernel.is_inference() else kernel
        if isinstance(kernel, torch.nn.Parameter):
            self.kernel = kernel
        else:
            self.register_buffer("kernel", kernel)
        self._cache: tuple[tuple[object, ...], Tensor, _Spectrum] | None = None

    @property
    def axes(self) -> tuple[int, ...]:
        return (-2, -1) if self.kernel.ndim % 2 == 0 else (-3, -2, -1)

    @property
    def margins(self) -> list[tuple[int, int]]:
        """How far the scene reaches before and after the frame, on each axis."""
        sizes = [self.kernel.shape[axis] if self.boundary == "unknown" else 1 for axis in self.axes]
        return [((size - 1) // 2, size // 2) for size in sizes]

    def A(self, x: Tensor) -> Tensor:
        return self.frame(self._filter(x, self._spectrum(x).transfer))

    def A_adjoint(self, y: Tensor) -> Tensor:
        x = self._extend(y, "constant")
        return self._filter(x, self._spectrum(x).conjugate)

    def A_adjoint_A(self, x: Tensor) -> Tensor:
        if self.boundary == "unknown":
            return self.A_adjoint(self.A(x))
        return self._filter(x, self._spectrum(x).power)

    def squared_norm(self, x: Tensor) -> Tensor:
        return self._spectrum(x).power.flatten(1).amax(1)

    def resolvent(self, v: Tensor, gamma: Tensor) -> Tensor:
        return self._filter(v, (1 + gamma * self._spectrum(v).power).reciprocal())

    def first_guess(self, y: Tensor) -> Tensor:
        if self.boundary == "circular":
            return self.A_adjoint(y)
        # Aᵀy would fade to black in the margins.
        wide = self._extend(self._extend(y, "replicate"), "replicate")
        return self.frame(self._filter(wide, self._spectrum(wide).conjugate))

    def frame(self, x: Tensor) -> Tensor:
        for axis, (before, after) in zip(self.axes, self.margins, strict=True):
            if x.shape[axis] <= before + after:
                raise ReconError(
                    f"With unknown borders the scene {tuple(x.shape[2:])} must be at least as large as the "
                    "kernel. Use larger images, a smaller kernel, or physics.boundary=circular."
                )
            x = x.narrow(axis, before, x.shape[axis] - before - after)
        return x

    def take_samples(self, index: Tensor) -> Self:
        if self.kernel.ndim < 4 or len(self.kernel) == 1:
            return self
        return self._copy(kernel=self.kernel[index.to(self.kernel.device)])

    def _extend(self, y: Tensor, mode: str) -> Tensor:
        self._check(y)
        amounts = [amount for margin in reversed(self.margins) for amount in margin]
        return functional.pad(y, amounts, mode=mode) if any(amounts) else y

    def _check(self, x: Tensor) -> None:
        leading = self.kernel.shape[: -len(self.axes)]
        if x.ndim != 2 + len(self.axes) or any(k not in (1, n) for k, n in zip(leading, x.shape, strict=False)):
            raise ReconError(
                f"A kernel of shape {tuple(self.kernel.shape)} does not fit images of shape {tuple(x.shape)}. "
                "Images are (batch, channel, *space), with as many axes of space as the kernel."
            )

    def _grid(self, x: Tensor) -> tuple[int, ...]:
        """The FFT's size. Nothing wraps into the frame with unknown borders, so any larger one will do."""
        sizes = x.shape[2:]
        return tuple(sizes if self.boundary == "circular" else (next_fast_len(n, real=True) for n in sizes))

    def _filter(self, x: Tensor, response: Tensor) -> Tensor:
        grid = self._grid(x)
        filtered = torch.fft.irfftn(torch.fft.rfftn(x, grid, self.axes) * response, grid, self.axes)
        return filtered if grid == x.shape[2:] else filtered[(..., *(slice(n) for n in x.shape[2:]))]

    def _spectrum(self, x: Tensor) -> _Spectrum:
        self._check(x)
        if self.kernel.requires_grad and torch.is_grad_enabled():
            return self._transform(x)
        version = None if self.kernel.is_inference() else self.kernel._version
        key = (x.shape[2:], x.dtype, x.device, version)
        if self._cache is None or self._cache[0] != key or self._cache[1] is not self.kernel:
            with torch.inference_mode(False), torch.no_grad():  # the cache may serve a later backward pass
                self._cache = (key, self.kernel, self._transform(x))
        return self._cache[2]

    def _transform(self, x: Tensor) -> _Spectrum:
        kernel = self.kernel.to(x.device, x.dtype)
        kernel = kernel if kernel.ndim > 3 else kernel[None, None]
        for axis, length in zip(self.axes, self._grid(x), strict=True):
            # A kernel longer than the image wraps around it, more than once if need be.
            size = kernel.shape[axis]
            padding = [0, 0] * (-axis - 1) + [0, math.ceil(size / length) * length - size]
            kernel = functional.pad(kernel, padding).unflatten(axis, (-1, length)).sum(axis - 1)
            kernel = kernel.roll(-(size // 2), axis)
        transfer = torch.fft.rfftn(kernel, dim=self.axes)
        return _Spectrum(transfer, transfer.conj().resolve_conj(), transfer.real**2 + transfer.imag**2)
