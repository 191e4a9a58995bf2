"""Keeping the light that was measured.

A prior pulls a result towards zero: under photon noise, the minimiser of an energy R lacks gain · ⟨x, ∇R(x)⟩ of the
measured flux, mostly at bright, small objects. Rounding to a few levels shifts a dim, flat background too.
"""

import numpy as np
import torch
from scipy import ndimage
from torch import Tensor

from recon.physics import Blur, Inpainting, PoissonNoise
from recon.physics.base import Physics
from recon.solvers import batch

REACH = 10.0  # pixels: the width of the Gaussian over which photons are counted
PRIOR_PHOTONS = 20.0  # added to both counts in that window, so that a nearly empty one is left as it is
LARGEST_FACTOR = 3.0
MOST_CLIPPED = 0.1  # of a level, on average


def step_name(for_photons: bool) -> str:
    return "smoothed Richardson–Lucy step" if for_photons else "mean residual added"


def with_measured_flux(scene: Tensor, y: Tensor, physics: Physics) -> Tensor:
    """The scene with the most likely smooth gain (for photons) or constant (otherwise), given `y`."""
    y, noise = physics.masked(y), physics.noise_model
    is_blurred = isinstance(physics.inner if isinstance(physics, Inpainting) else physics, Blur)

    def total(x: Tensor) -> Tensor:
        """For each colour, and each plane that no blur mixes with others."""
        return x.sum(tuple(range(2, x.ndim)) if is_blurred else (-2, -1), keepdim=True, dtype=torch.float64).to(x.dtype)

    if not isinstance(noise, PoissonNoise):
        flat = physics.A(torch.ones_like(scene))
        # An operator that loses the mean, such as an ultrasound pulse, says nothing of it.
        shift = batch.ratio(total(flat * (y - physics.A(scene))), total(flat**2))
        return scene + shift if flat.abs().max() > 0.5 else scene
    floor = PRIOR_PHOTONS * float(noise.gain) / (4 * np.pi * REACH**2)
    measured, explained = (_smoothed(physics.A_adjoint(z)).clamp_min(0) + floor for z in (y, physics.A(scene)))
    scene = scene * (measured / explained).clamp(1 / LARGEST_FACTOR, LARGEST_FACTOR)
    factor = total(y) / total(physics.A(scene))
    return scene * torch.where(factor > 0, factor, 1).clamp(1 / LARGEST_FACTOR, LARGEST_FACTOR)


def _smoothed(x: Tensor) -> Tensor:
    return torch.from_numpy(ndimage.gaussian_filter(x.cpu().numpy(), REACH, truncate=3, axes=(-2, -1))).to(x)


def rounded_keeping_mean(images: np.ndarray, low: float, high: float) -> np.ndarray:
    """Whole numbers, with the threshold between two of them moved until each plane's mean is kept.

    Values beyond the limits are left for whoever stores them to clip, and to count.
    """
    planes = [_rounded(plane, low, high) for plane in images.reshape(-1, *images.shape[-2:])]
    return np.where((images < low - 0.5) | (images > high + 0.5), images, np.reshape(planes, images.shape))


def _rounded(plane: np.ndarray, low: float, high: float) -> np.ndarray:
    clipped = plane.clip(low, high)
    below = np.floor(clipped)
    fractions = (clipped - below).ravel()
    count = round(float(plane.sum(dtype=np.float64) - below.sum(dtype=np.float64)))
    if abs(count - fractions.sum(dtype=np.float64)) > MOST_CLIPPED * len(fractions):
        count = round(float(fractions.sum(dtype=np.float64)))  # clipping took more than rounding should give back
    if count <= 0:
        return below
    threshold = np.partition(fractions, max(len(fractions) - count, 0))[max(len(fractions) - count, 0)]
    # A region of one value goes up or down as a whole, whichever is nearer.
    more, fewer = (np.count_nonzero(side) for side in (fractions >= threshold, fractions > threshold))
    up = fractions >= threshold if threshold > 0 and more - count < count - fewer else fractions > threshold
    return below + up.reshape(plane.shape)
