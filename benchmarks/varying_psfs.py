"""A blur that grows towards the corners, restored with its grid, with a grid from beads, and with one PSF."""

import time
import warnings
from pathlib import Path

import numpy as np
from common import header, parser, row
from matplotlib.figure import Figure
from scipy import signal
from skimage import data
from unknown_psfs import psnr

import recon
from recon.estimation.psfs.beads import average_beads
from recon.files import find_images, read_picture
from recon.physics.operators.kernels import gaussian
from recon.physics.operators.psf import centred
from recon.regions import middle

LEAST, MOST, NOISE = 0.8, 2.1, 0.01
SINGLES = (0.8, 1.0, 1.2, 1.4, 1.6, 1.8)


def kernels(count: int = 3) -> np.ndarray:
    """Gaussians whose σ grows evenly with the distance from the middle."""
    distances = np.hypot(*np.meshgrid(*[np.linspace(-1, 1, count)] * 2)).ravel() / np.sqrt(2)
    return np.stack([centred(gaussian(LEAST + (MOST - LEAST) * d), (15, 15)) for d in distances])


def blurred(scene: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """By the definition, with no code of the operator's. The scene is mirrored outside its frame."""
    count, reach = round(len(cells) ** 0.5), cells.shape[-1] // 2
    middles = (np.arange(count) + 0.5) / count
    down, across = (
        [np.interp((np.arange(-reach, n + reach) + 0.5) / n, middles, unit) for unit in np.eye(count)]
        for n in scene.shape
    )
    scene, weights = np.pad(scene, reach, "symmetric"), (np.outer(a, b) for a in down for b in across)
    return sum(signal.fftconvolve(w * scene, k, "valid") for w, k in zip(weights, cells, strict=True))


def beads(rng: np.random.Generator, side: int = 512) -> np.ndarray:
    """A camera's picture of 140 beads of 5,000 to 10,000 photons, at random places."""
    places, light = rng.uniform(0, side, (2, 140, 1)), rng.uniform(5000, 10000, (140, 1))
    down, across = np.sinc(np.arange(side) - places)  # points between pixels
    return np.rint(
        rng.poisson(blurred((light * down).T @ across, kernels()).clip(0)) + rng.normal(100, 3, (side, side))
    )


def photographs(folder: Path, count: int) -> None:
    rng = np.random.default_rng(0)
    truths = [read_picture(path).pixels / 255 for path in find_images(folder)[:count]]
    measured = [rng.normal(blurred(x, kernels()), NOISE) for x in truths]

    def restored(name: str, psf: object, **keys: object) -> None:
        results = [recon.restore(y, psf, **keys) for y in measured]
        scores = [psnr(result.image, x) for result, x in zip(results, truths, strict=True)]
        told = sum(any(doubt.code == "blur_varies" for doubt in result.doubts) for result in results)
        row(name, np.mean(scores), sum(bool(result.doubts) for result in results), told)

    header("PSF", "PSNR", "Doubts", "That the blur varies")
    row("Input", np.mean(list(map(psnr, measured, truths))), "", "")
    for sigma in SINGLES:
        restored(f"`gaussian:{sigma}`", f"gaussian:{sigma}")
    restored("The grid", kernels(), psf_grid=[3, 3])
    restored("The grid from beads", average_beads(beads(rng), 65535, grid=(3, 3)).psf, psf_grid=[3, 3])


def picture(path: Path) -> None:
    """The beads, their grid, and a corner of a photograph with the middle's PSF and with that grid."""
    field, truth = beads(rng := np.random.default_rng(0)), data.astronaut().mean(2) / 255
    grid, y = average_beads(field, 65535, grid=(3, 3)).psf, rng.normal(blurred(truth, kernels()), NOISE)
    cores = middle(grid / grid.max((1, 2), keepdims=True), 15).reshape(3, 3, 15, 15)
    panels = {"beads": np.sqrt((field - 100).clip(0) / 400), "their grid": np.block([list(row) for row in cores])}
    results = {
        "corner": y,
        "one PSF": recon.restore(y, grid[4]).image,
        "the grid": recon.restore(y, grid, psf_grid=[3, 3]).image,
    }
    corner = np.s_[-170:-10, 10:170]
    panels |= {f"{name}, {psnr(x[corner], truth[corner]):.1f} dB": x[corner] for name, x in results.items()}
    figure = Figure(figsize=(9, 2.1), layout="constrained")
    for axes, (title, image) in zip(figure.subplots(1, len(panels)), panels.items(), strict=True):
        axes.imshow(image, cmap="gray", vmin=0, vmax=1)
        axes.set_title(title, fontsize=9)
        axes.axis("off")
    figure.savefig(path, dpi=100)


def cost() -> None:
    y = np.random.default_rng(0).normal(blurred(np.kron(np.eye(8), np.ones((64, 64))), kernels()), NOISE)
    header("Kernels", "Seconds for 512²")
    for count in (1, 3, 9, 17):
        psf, keys = (kernels(count), {"psf_grid": [count, count]}) if count > 1 else ("gaussian:0.8", {})
        started = time.perf_counter()
        recon.restore(y, psf, **keys)
        row(count**2, time.perf_counter() - started)


if __name__ == "__main__":
    options = parser(__doc__)
    options.add_argument("--picture", type=Path, help="only draw the manual's picture, into this file")
    args = options.parse_args()
    warnings.simplefilter("ignore")
    if args.picture:
        picture(args.picture)
    else:
        photographs(args.data / "set12", 7)
        cost()
