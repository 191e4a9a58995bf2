"""Small problems that the tests share."""

from functools import cache

import numpy as np
import torch
from skimage import data, transform

import recon
from recon.models.config import choices, read_choice
from recon.networks import SquaredResidual, UNet
from recon.physics import Blur, GaussianNoise, Identity, PoissonNoise
from recon.physics.operators.kernels import gaussian

METHODS = [name for name in choices("method") if name not in ("auto", "none")]
KERNEL = np.array([[0.05, 0.1, 0.0], [0.05, 0.6, 0.1], [0.0, 0.02, 0.08]])


def photograph(size=64, colour=False):
    """As an array in [0, 1]."""
    return _resized(size, colour).copy()


@cache
def _resized(size, colour):
    return transform.resize(data.astronaut() if colour else data.camera(), (size, size), anti_aliasing=True)


def images(size=12, count=2):
    picture = torch.tensor(photograph(size), dtype=torch.get_default_dtype())
    return torch.stack([0.1 + 0.8 * picture.rot90(i) / (1 + i) for i in range(count)])[:, None]


def blurred(noise="gaussian", size=12, count=2, boundary="circular", kernel=KERNEL):
    """A measurement and its physics, with another noise level for each sample."""
    levels = torch.linspace(0.03, 0.06, count)
    physics = Blur(kernel, boundary, GaussianNoise(levels) if noise == "gaussian" else PoissonNoise(levels))
    return physics(images(size, count)), physics


def deblurring(noise, size=64):
    """A photograph, its measurement and the physics."""
    x = torch.tensor(photograph(size), dtype=torch.float32)[None, None]
    physics = Blur(gaussian(1.0), noise_model=noise)
    return x, physics(x), physics


def dense(function, shape):
    """The matrix of a linear function of one (channel, *space) image."""
    basis = torch.eye(int(np.prod(shape)), dtype=torch.float64).reshape(-1, 1, *shape)
    return torch.stack([function(unit).flatten() for unit in basis], dim=1)


def tiny_denoiser():
    return UNet(widths=(4, 4), unshuffle=1)


def tiny_energy():
    return SquaredResidual(tiny_denoiser())


def relative_error(value, reference):
    return float((value - reference).detach().norm() / reference.detach().norm())


def quick(name):
    config = read_choice("method", name)
    options = {"solver.max_steps": 3} if "solver" in config else {}
    if "sapg" in config:
        options |= {"sapg.warm_up": 2, "sapg.burn_in": 1, "sapg.max_steps": 3, "sapg.tolerance": None}
    options |= {key: 2 for key in ("restarts", "inner_steps") if key in config}
    return recon.load(name, **options)


def problem_for(name):
    noise = (PoissonNoise if name.startswith("deq_md") else GaussianNoise)(torch.tensor([0.02, 0.04]))
    physics = Identity(noise) if name.startswith(("denoiser", "energy", "blind")) else Blur(KERNEL, noise_model=noise)
    x = images(16 if name == "lista" else 28).repeat(1, 3 if name.endswith("_colour") else 1, 1, 1)
    return physics(x), physics
