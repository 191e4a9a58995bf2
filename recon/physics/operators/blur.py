"""Convolution by real FFTs, in two or three dimensions."""

import math
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple, Self

import numpy as np
import torch
from deepinv.physics import NoiseModel
from scipy.fft import next_fast_len
from torch import Tensor
from torch.nn import functional

from recon.errors import ReconError, unknown_name
from recon.physics.operators.base import Physics
from recon.physics.operators.spectrum import Spectrum

BOUNDARIES = ("circular", "unknown")


class _Prox(NamedTuple):
    """What calls of `prox_l2` with one y and one γ share."""

    spectrum: Spectrum
    y: np.ndarray
    gamma: float
    response: Tensor
    shift: Tensor


class Blur(Physics):
    """True convolution with a kernel centred at `size // 2`, for images of any size.

    Args:
        kernel: (height, width) or (depth, height, width); it may lead with (batch, channel) to give samples or channels
            their own. It is used as it is: `load_kernel` checks and normalises files.
        boundary: With "circular" the image repeats. With "unknown" the scene goes on outside the frame: A takes a scene
            larger than the measurement by the kernel's size − 1, and `frame` crops it.
        noise_model: The noise that a call adds, and that methods assume. By default there is none.
        margin: For a kernel as large as the image, the most pixels by which the scene is larger along each axis. It
            then repeats beyond that, which only the kernel's faint tails can see.
    """

    kernel: Tensor
    margin: Sequence[int] | None = None

    def __init__(
        self,
        kernel: Tensor | np.ndarray,
        boundary: Literal["circular", "unknown"] | str = "circular",
        noise_model: NoiseModel | None = None,
        margin: Sequence[int] | None = None,
    ) -> None:
        super().__init__(noise_model)
        if boundary not in BOUNDARIES:
            raise unknown_name("physics.boundary", str(boundary), BOUNDARIES)
        self.boundary = boundary
        self.margin = margin
        self.has_exact_resolvent = boundary == "circular"
        self._take(kernel if isinstance(kernel, Tensor) else torch.from_numpy(np.array(kernel)))
        self._cache: tuple[tuple[object, ...], Tensor, Spectrum] | None = None
        self._last_prox: _Prox | None = None

    @property
    def filter(self) -> Tensor:
        """deepinv's name for the kernel."""
        return self.kernel

    def update_parameters(self, filter: Tensor | None = None, kernel: Tensor | None = None, **_: Any) -> None:
        """A new kernel, by either name. As in deepinv, the parameters of other operators are passed over."""
        if (new := kernel if filter is None else filter) is not None:
            self._take(new.to(self.kernel.device))

    def _take(self, kernel: Tensor) -> None:
        if not 2 <= kernel.ndim <= 5:
            raise ReconError(f"A kernel has 2 or 3 axes of space, but its shape is {tuple(kernel.shape)}.")
        if not kernel.isfinite().all() or not kernel.any():
            raise ReconError("The kernel is all zero, or holds NaN or infinity. Give a finite, non-zero one.")
        self.nonnegative = bool((kernel >= -1e-6 * kernel.abs().max()).all())
        self.mixes_planes = kernel.ndim % 2 == 1 and kernel.shape[-3] > 1
        with torch.inference_mode(False):
            kernel = kernel.clone() if kernel.is_inference() else kernel
        if isinstance(kernel, torch.nn.Parameter):
            self.kernel = kernel
        else:
            self._parameters.pop("kernel", None)
            self.register_buffer("kernel", kernel)

    @property
    def axes(self) -> tuple[int, ...]:
        return (-2, -1) if self.kernel.ndim % 2 == 0 else (-3, -2, -1)

    @property
    def margins(self) -> list[tuple[int, int]]:
        """How far the scene reaches before and after the frame, on each axis."""
        sizes = [self.kernel.shape[axis] if self.boundary == "unknown" else 1 for axis in self.axes]
        extras = (min(size - 1, most) for size, most in zip(sizes, self.margin or sizes, strict=True))
        return [(extra // 2, extra - extra // 2) for extra in extras]

    def A(self, x: Tensor, **parameters: Any) -> Tensor:
        self.update_parameters(**parameters)
        spectrum = self._spectrum(x)
        return self.frame(spectrum.filtered(x, spectrum.forward))

    def A_adjoint(self, y: Tensor, **parameters: Any) -> Tensor:
        self.update_parameters(**parameters)
        return self._correlated(self._extend(y, "constant"))

    def A_adjoint_A(self, x: Tensor, **parameters: Any) -> Tensor:
        self.update_parameters(**parameters)
        if self.boundary == "unknown":
            return self.A_adjoint(self.A(x))
        spectrum = self._spectrum(x)
        return spectrum.filtered(x, spectrum.normal)

    def squared_norm(self, x: Tensor) -> Tensor:
        return self._spectrum(x).power.flatten(1).amax(1)

    def resolvent(self, v: Tensor, gamma: Tensor) -> Tensor:
        spectrum = self._spectrum(v)
        return spectrum.filtered(v, spectrum.inverse(gamma))

    def prox_l2(self, z: Tensor, y: Tensor, gamma: float | Tensor, **options: object) -> Tensor:
        """argmin γ/2 ‖Ax − y‖² + ½‖x − z‖². On a CPU, a repeated y and γ leave one FFT pair to do."""
        constant = not (y.requires_grad or self.kernel.requires_grad)
        alike = isinstance(z, Tensor) and z.shape == y.shape and z.dtype == y.dtype
        if isinstance(gamma, Tensor) or not (constant and alike and self.has_exact_resolvent and y.is_cpu):
            return super().prox_l2(z, y, gamma, **options)
        spectrum, last, values = self._spectrum(y), self._last_prox, y.numpy()
        # By value, since a tensor can change while its version does not.
        if not (last and last.spectrum is spectrum and last.gamma == gamma and (last.y == values).all()):
            with torch.inference_mode(False):
                response = spectrum.inverse(gamma).to(spectrum.forward.dtype)
                shift = spectrum.transform(y) * spectrum.adjoint * response * (gamma * math.prod(spectrum.grid))
            last = self._last_prox = _Prox(spectrum, values.copy(), gamma, response, shift)
        return spectrum.image(torch.addcmul(last.shift, spectrum.transform(z), last.response))

    def first_guess(self, y: Tensor) -> Tensor:
        if self.boundary == "circular":
            return self.A_adjoint(y)
        # Aᵀy would fade to black in the margins.
        return self.frame(self._correlated(self._extend(self._extend(y, "replicate"), "replicate")))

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

    def _correlated(self, x: Tensor) -> Tensor:
        spectrum = self._spectrum(x)
        return spectrum.filtered(x, spectrum.adjoint)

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

    def _spectrum(self, x: Tensor) -> Spectrum:
        kernel = self.kernel
        if kernel.requires_grad and torch.is_grad_enabled():
            return self._transform(x)
        key = (x.shape, x.dtype, x.device, None if kernel.is_inference() else kernel._version)
        if self._cache is None or self._cache[0] != key or self._cache[1] is not kernel:
            with torch.inference_mode(False), torch.no_grad():  # the cache may serve a later backward pass
                self._cache = (key, kernel, self._transform(x))
        return self._cache[2]

    def _transform(self, x: Tensor) -> Spectrum:
        return Spectrum.of(self.kernel.to(x.device, x.dtype), self._grid(x))

    def _grid(self, x: Tensor) -> tuple[int, ...]:
        self._check(x)
        # Where nothing wraps into the frame, any larger grid will do.
        sizes = zip(x.shape[2:], self.kernel.shape[-len(self.axes) :], map(sum, self.margins), strict=True)
        wraps = self.boundary == "circular"
        return tuple(n if wraps or extra < size - 1 else next_fast_len(n, real=True) for n, size, extra in sizes)
