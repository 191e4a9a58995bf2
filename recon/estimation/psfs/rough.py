"""A first estimate of a kernel of any shape, coarse to fine, by variational Bayes on the blurred image's gradients.

Each gradient is Gaussian with a variance of its own, which is learned (Levin et al. 2011; Wipf and Zhang 2014). The
kernel's fit pays for the gradients' uncertainty, so unlike a joint maximum it does not prefer to find no blur.
"""

import math
from functools import lru_cache

import numpy as np
import torch
from scipy import fft
from torch import Tensor
from torch.nn import functional

from recon.estimation.psfs.fitting import fitted, gradients, pruned, recentred, rescaled
from recon.physics.operators.psf import centred

SMALLEST, GROWTH = 5, 2**0.5  # the kernel's side at the coarsest scale, and from one scale to the next
ROUNDS, FIRST_ROUNDS, CG_STEPS = 14, 2, 8
LEAST_VARIANCE = 2e-4  # of a gradient's misfit, for white at 1
FIRST_MISFIT = 0.1  # of the gradients' power


def rough_kernel(image: np.ndarray, size: int) -> np.ndarray:
    """The kernel of a grey image, on a grid of `size` × `size`. White is near 1, and missing pixels are NaN."""
    kernel = np.ones((1, 1))
    for level in range(max(math.floor(math.log(size / SMALLEST, GROWTH)), 0), -1, -1):
        scale = GROWTH**-level
        kernel = _enlarged(kernel, round(size * scale) | 1)
        kernel = recentred(pruned(_alternated(_gradients_at(image, scale), kernel)))
    return kernel


def _gradients_at(image: np.ndarray, scale: float) -> Tensor:
    y = torch.from_numpy(image).float()[None, None]
    y = y if scale == 1 else functional.interpolate(y, scale_factor=scale, mode="bicubic", antialias=True)
    return gradients(y[0, 0])


def _alternated(seen: Tensor, kernel: np.ndarray) -> np.ndarray:
    """Between the sharp gradients and the kernel, on a grid that has room for the scene's margins."""
    grid = [fft.next_fast_len(n + len(kernel) - 1, real=True) for n in seen.shape[1:]]
    padding = (0, grid[1] - seen.shape[2], 0, grid[0] - seen.shape[1])
    y, known = functional.pad(seen.nan_to_num(), padding), functional.pad(seen.isfinite().float(), padding)
    if not (count := float(known.sum())) or not (power := float(y.square().sum()) / count):
        return kernel
    x, variances, misfit = _integrable(y), 4 * (y.square() + power), LEAST_VARIANCE + FIRST_MISFIT * power
    for number in range(FIRST_ROUNDS + ROUNDS):
        response = _response(kernel, grid)
        weight = _filtered(known, _response(kernel**2, grid).conj())
        uncertainty = 1 / (weight.clamp_min(0) / misfit + 1 / variances)
        x = _posterior_mean(x, y, known, response, misfit / variances, uncertainty)
        variances, doubt = (x.square() + uncertainty).mean(0), float((uncertainty * known).sum())
        if number >= FIRST_ROUNDS:
            residual = known * (y - _filtered(x, response))
            kernel = fitted(x, residual, kernel, ridge=doubt)
            misfit = (float(residual.square().sum()) + doubt * (kernel**2).sum()) / count + LEAST_VARIANCE
    return kernel


def _response(kernel: np.ndarray, grid: list[int]) -> Tensor:
    padded = functional.pad(torch.from_numpy(kernel).float(), (0, grid[1] - len(kernel), 0, grid[0] - len(kernel)))
    return torch.fft.rfft2(padded.roll((-(len(kernel) // 2),) * 2, (0, 1)))


def _integrable(field: Tensor) -> Tensor:
    """The nearest field that is some image's gradient."""
    differences = _differences(*field.shape[1:])
    image = (differences.conj() * torch.fft.rfft2(field)).sum(0)
    return torch.fft.irfft2(differences * image, field.shape[1:])


@lru_cache(1)
def _differences(height: int, width: int) -> Tensor:
    """Their response, scaled to length 1."""
    frequencies = torch.stack(torch.meshgrid(torch.fft.fftfreq(height), torch.fft.rfftfreq(width), indexing="ij"))
    response = torch.exp(2j * math.pi * frequencies) - 1
    return response / response.abs().square().sum(0).sqrt().clamp_min(1e-9)


def _filtered(x: Tensor, response: Tensor) -> Tensor:
    return torch.fft.irfft2(torch.fft.rfft2(x) * response, x.shape[1:])


def _posterior_mean(x: Tensor, y: Tensor, known: Tensor, response: Tensor, ridge: Tensor, scaling: Tensor) -> Tensor:
    """A few conjugate-gradient steps from x on (KᵀK + ridge) x = Kᵀy, preconditioned by `scaling`."""
    adjoint = response.conj().resolve_conj()
    residual = _filtered(known * (y - _filtered(x, response)), adjoint) - ridge * x
    direction, earlier = torch.zeros_like(x), 1.0
    for _ in range(CG_STEPS):
        scaled = _integrable(scaling * _integrable(residual))
        size = float(torch.vdot(residual.ravel(), scaled.ravel()))
        direction = scaled.add_(direction, alpha=size / earlier)
        change = _filtered(known * _filtered(direction, response), adjoint).addcmul_(ridge, direction)
        if not (curvature := float(torch.vdot(direction.ravel(), change.ravel()))) > 0:
            break
        x, earlier = x.add(direction, alpha=size / curvature), size
        residual.sub_(change, alpha=size / curvature)
    return x


def _enlarged(kernel: np.ndarray, size: int) -> np.ndarray:
    """For the next finer scale."""
    if kernel.size == 1:
        return centred(np.outer([1, 2, 1], [1, 2, 1]) / 16, (size, size))
    return rescaled(kernel, GROWTH, size)
