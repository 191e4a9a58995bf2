"""The demo's three photographs, and how each is measured and restored, as a user would do it."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from scipy import ndimage
from skimage import data
from torch import Tensor
from torch.nn import functional

import recon
from recon.evaluation.metrics import psnr
from recon.evaluation.scores import as_bytes
from recon.files import write_picture
from recon.files.picture import from_array
from recon.jobs.preview import side_by_side
from recon.physics import BlurFamily, DevelopedLevels, GaussianLevels, Identity, PoissonLevels, Simulator

SIDE = 256


class Case(NamedTuple):
    title: str
    truth: Tensor
    measurement: Tensor
    results: dict[str, Tensor]  # the last is shown


def _tensor(pixels: np.ndarray) -> Tensor:
    return torch.from_numpy(np.atleast_3d(pixels) / 255).float().permute(2, 0, 1)[None]


def photons() -> Case:
    image = functional.avg_pool2d(_tensor(data.camera()), 2)
    y, physics, truth = Simulator(BlurFamily("shake:15"), PoissonLevels(1 / 60))(image, [0])
    return Case("Shake, 60 photons", truth, y, {name: recon.load(name)(y, physics) for name in ("tv", "deq")})


def colour() -> Case:
    image = _tensor(data.chelsea()[20 : 20 + SIDE, 110 : 110 + SIDE])
    y, physics, truth = Simulator(Identity(), DevelopedLevels(0.06))(image, [0])
    return Case("A camera's noise", truth, y, {"blind_colour": recon.load("blind_colour")(y, physics)})


def unknown_blur() -> Case:
    image = _tensor(data.coins()[20 : 28 + SIDE, 60 : 68 + SIDE])
    y, _, truth = Simulator(BlurFamily("disc:4", "unknown"), GaussianLevels(0.01))(image, [0])
    return Case(
        "Unknown defocus", truth, y, {"psf=disc:auto": recon.restore(y[0, 0], psf="disc:auto").image[None, None]}
    )


@torch.no_grad()
def show(path: Path) -> None:
    before, after = {}, {}
    for make in (photons, colour, unknown_blur):
        title, truth, y, results = make()
        smoothed = (torch.from_numpy(ndimage.gaussian_filter(y.numpy(), w, axes=(2, 3))) for w in (0.5, 1, 1.5, 2, 3))
        images = {"measurement": y, "Gaussian filter": max(smoothed, key=lambda x: float(psnr(x, truth)))} | results
        quality = {name: float(psnr(image, truth)) for name, image in images.items()}
        print(title, *(f"  {name:17}{value:6.2f} dB" for name, value in quality.items()), sep="\n")
        name = list(results)[-1]
        before[f"{title}: {quality['measurement']:.1f} dB"] = as_bytes(y[0])
        after[f"{name}: {quality[name]:.1f} dB"] = as_bytes(results[name][0])
    write_picture(path, from_array(np.concatenate([side_by_side(row).pixels for row in (before, after)])))
    print(f"\nPicture: {path}")
