"""How the errors of nearby pixels go together: the error's level in a few bands of frequencies.

The bands are differences of Gaussians, and add up to 1 at each frequency. White noise of deviation σ has the level σ in
every one. A denoiser leaves most of its error in the coarse bands, and a deconvolution in the fine ones.
"""

import math

import torch
from torch import Tensor
from torch.nn import functional

WIDTHS = (0.0, 0.8, 1.6, 3.2, 6.4)  # pixels
BANDS, REACH = len(WIDTHS), round(3 * WIDTHS[-1])


def _responses(x: Tensor) -> Tensor:
    """As (band, 1, …, 1, height, width), to multiply the spectrum of `x`."""
    rows, columns = (torch.fft.fftfreq(side, dtype=x.dtype, device=x.device).square() for side in x.shape[-2:])
    passed = torch.stack([(-2 * (math.pi * width) ** 2 * (rows[:, None] + columns)).exp() for width in WIDTHS])
    return -passed.diff(dim=0, append=torch.zeros_like(passed[:1])).reshape(BANDS, *[1] * (x.ndim - 2), *x.shape[-2:])


def with_bands(error: Tensor) -> Tensor:
    """`error` and then its part in each band, along a new first axis. Each has the deviation of a white `error`."""
    responses = _responses(error)
    norms = responses.square().mean((-2, -1), keepdim=True).sqrt().clamp_min(1e-6)
    return torch.cat([error[None], torch.fft.ifft2(torch.fft.fft2(error) * responses / norms).real])


def gathered(deviations: Tensor) -> Tensor:
    """From deviations like those of `with_bands`: each band's level, moved back to the pixels whose errors make it.

    A band's filter spreads a spot's error far around it, and a small aperture would miss that part.
    """
    variance = deviations[0].square()
    spreads = torch.fft.ifft2(_responses(variance)).real.square()
    spreads = torch.fft.fft2(spreads / spreads.sum((-2, -1), keepdim=True).clamp_min(1e-30))
    around = torch.fft.ifft2(torch.fft.fft2(variance) * spreads).real.clamp_min(1e-12 * variance.max() + 1e-300)
    return deviations[1:] * (variance / around).sqrt()


def deviation_of_sums(weights: Tensor, levels: Tensor) -> Tensor:
    """That of Σ weights · error over each plane, for (band, …, height, width) `levels`."""
    # So that opposite borders are not neighbours.
    weights, (height, width) = functional.pad(weights, (0, REACH, 0, REACH)), weights.shape[-2:]
    parts = torch.fft.ifft2(torch.fft.fft2(weights) * _responses(weights).clamp_min(0).sqrt()).real
    return (parts[..., :height, :width] * levels).square().sum((0, -2, -1)).sqrt()
