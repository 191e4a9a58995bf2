"""What a researcher brings: data, and classes that configs name."""

from dataclasses import dataclass, field
from pathlib import Path

import lightning
import numpy as np
import tifffile
import torch
from deepinv.physics import LinearPhysics
from skimage import data

from recon.methods import Method, Result
from recon.priors import Prior
from recon.steps import Step

CAMERA = data.camera()[::2, ::2] / 255


def pairs(count=6, size=32, sigma=0.1):
    """Noisy and clean images, as (count, size, size)."""
    rng = np.random.default_rng(0)
    clean = np.stack([CAMERA[a : a + size, b : b + size] for a, b in rng.integers(40, 140, (count, 2))])
    return (clean + rng.normal(0, sigma, clean.shape)).astype(np.float32), clean.astype(np.float32)


def write_folders(**stacks):
    for folder, images in stacks.items():
        Path(folder).mkdir(parents=True)
        for i, image in enumerate(images):
            tifffile.imwrite(f"{folder}/{i}.tif", image)


class Pairs(torch.utils.data.Dataset):
    def __init__(self, count=6, form="xy"):
        self.y, self.x, self.form = *map(torch.from_numpy, pairs(count)), form

    def __len__(self):
        return len(self.y)

    def __getitem__(self, i):
        x, y = self.x[i, None], self.y[i, None]
        return {"xy": (x, y), "yx": (y, x), "y": y, "nan": (torch.nan, y), "dict": {"x": x, "y": y}}[self.form]


class Net(torch.nn.Module):
    def __init__(self, channels=1):
        super().__init__()
        self.layer = torch.nn.Conv2d(channels, channels, 3, padding=1)

    def forward(self, x, sigma):
        return x - 0.1 * self.layer(x)


class Marker(lightning.Callback):
    def __init__(self, path):
        self.path = Path(path)

    def on_train_end(self, trainer, pl_module):
        self.path.write_text(type(trainer.optimizers[0]).__name__)


@dataclass(frozen=True)
class Gated(Step):
    """Learnables in each place that a step can have one."""

    given: torch.nn.Module | None = None
    made: torch.nn.Module = field(default_factory=lambda: torch.nn.Conv2d(1, 1, 1))
    shares = torch.nn.Parameter(torch.full((3,), 0.1))

    def __call__(self, x):
        u = self.objective.prior_prox(self.objective.fidelity.prox(x, self.step_size), self.step_size)
        return u + self.shares.prod() * self.made(u) + (0 if self.given is None else 0.01 * self.given(u))


@dataclass(frozen=True)
class Pull(Prior):
    level: torch.nn.Parameter = field(default_factory=lambda: torch.nn.Parameter(torch.rand(1)))

    def prox(self, x, step):
        return (x + self.level) / 2


class Shade(LinearPhysics):
    def __init__(self, gain=0.5, unused=1.0):
        super().__init__()
        self.gain, self.unused, self.tilt = gain, unused, torch.nn.Parameter(torch.tensor(0.1))

    def A(self, x):
        return x * (self.gain + self.tilt * torch.linspace(0, 1, x.shape[-1]))

    def A_adjoint(self, y):
        return self.A(y)


class Direct(Method):
    def __init__(self):
        super().__init__()
        self.alpha = torch.nn.Parameter(torch.ones(()))
        self.net = torch.nn.Sequential(*(torch.nn.Conv2d(a, b, 1) for a, b in ((1, 16), (16, 16), (16, 1))))

    def reconstruct(self, fidelity, record_energy):
        return Result.direct(self.alpha * self.net(fidelity.first_guess))
