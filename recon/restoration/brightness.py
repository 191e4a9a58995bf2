"""Keeping the light that was measured.

A prior pulls a result towards zero: under photon noise, the minimiser of an energy R lacks gain · ⟨x, ∇R(x)⟩ of the
measured flux, mostly at bright, small objects.
"""

import numpy as np
import torch
from scipy import ndimage
from torch import Tensor

from recon.physics import PoissonNoise
from recon.physics.operators.base import Physics
from recon.solvers import batch

REACH = 10.0  # pixels: the width of the Gaussian over which photons are counted
PRIOR_PHOTONS = 20.0  # added to both counts in that window, so that a nearly empty one is left as it is
LARGEST_FACTOR = 3.0  # no prior loses more light; a larger ratio is of a window that is nearly dark
LIGHT_STEPS, DARKEST = 8, 1e-4  # enough to mend what clipping at zero did; of the white level, above an FFT's rounding


def with_measured_flux(scene: Tensor, y: Tensor, physics: Physics, *, mixes_planes: bool) -> Tensor:
    """The scene with the most likely smooth gain (for photons) or constant (otherwise), given `y`."""
    y, noise = physics.masked(y), physics.noise_model

    def total(x: Tensor) -> Tensor:
        """For each colour, and each plane that no blur mixes with others."""
        return x.sum(tuple(range(2, x.ndim)) if mixes_planes else (-2, -1), keepdim=True, dtype=torch.float64).to(
            x.dtype
        )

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


def with_light_of(scene: Tensor, y: Tensor, physics: Physics) -> Tensor:
    """The scene made non-negative, and given the light of `y` and no other by a few steps of Richardson and Lucy."""
    y, scene = physics.masked(y).clamp_min(0), scene.clamp_min(DARKEST)
    seen = physics.A_adjoint(torch.ones_like(y)).clamp_min(DARKEST)
    for _ in range(LIGHT_STEPS):
        scene = scene * physics.A_adjoint(y / physics.A(scene).clamp_min(DARKEST)).clamp_min(0) / seen
    return scene


def _smoothed(x: Tensor) -> Tensor:
    return torch.from_numpy(ndimage.gaussian_filter(x.cpu().numpy(), REACH, truncate=3, axes=(-2, -1))).to(x)
