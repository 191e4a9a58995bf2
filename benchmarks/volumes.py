"""Stacks through `recon.restore`: simulated blur, the hollow bars, denoising, beads, and the cost of size."""

import resource
import time
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
import tifffile
import torch
from common import header, parser, row, seconds
from scipy import ndimage
from skimage import restoration

import recon
from recon.api import Restored
from recon.estimation.psfs.beads import average_beads
from recon.estimation.psfs.measures import half_widths
from recon.files import read_picture
from recon.physics import Blur, PoissonNoise, load_kernel

PSF, SIGMAS, PHOTONS = "gaussian:2x1.2x1.2", np.array([2, 1.2, 1.2]), 30
STOPS = (3, 5, 8, 12, 20, 30, 50, 80, 120, 200, 300, 500)


def psnr(image: np.ndarray, truth: np.ndarray, white: float) -> float:
    return float(-10 * np.log10(np.mean((image.clip(0, white) - truth) ** 2) / white**2))


def fitted_psnr(image: np.ndarray, truth: np.ndarray) -> float:
    """After a fit of gain and offset."""
    gain, offset = np.polyfit(image.ravel().astype(float), truth.ravel(), 1)
    return float(-10 * np.log10(np.mean((gain * image + offset - truth) ** 2) / truth.max() ** 2))


def timed(work: Callable[[], Restored]) -> tuple[Restored, float]:
    started = time.perf_counter()
    return work(), time.perf_counter() - started


def cells(data: Path) -> np.ndarray:
    return tifffile.imread(data / "volumes/cancer_cell_migration_crop.tif").astype(float)


def simulated(data: Path) -> None:
    blurred("Cells", cells(data)[8:40, 33:97, 33:97])
    blurred("Head", read_picture(data / "volumes/chris_PD.nii.gz").pixels[11:43, 96:160, 63:127].astype(float))


def blurred(name: str, x: np.ndarray) -> None:
    x *= PHOTONS / x.max()
    y = np.random.default_rng(0).poisson(ndimage.gaussian_filter(x, SIGMAS, mode="wrap", truncate=3)).astype(np.float32)
    keys = {"physics_boundary": "circular", "noise_gain": 1, "noise_offset": 0, "axes": "ZYX"}

    def best(method: str, key: str, values: tuple[float, ...]) -> float:
        return max(psnr(recon.restore(y, PSF, method=method, **keys, **{key: v}).image, x, PHOTONS) for v in values)

    header(name, "PSNR", "Seconds")
    row("Input", psnr(y, x, PHOTONS), "")
    row("Gaussian filter", max(psnr(ndimage.gaussian_filter(y, s), x, PHOTONS) for s in (0.5, 0.7, 0.85, 1, 1.3)), "")
    row("Richardson–Lucy, best stop", best("richardson_lucy", "method_steps", STOPS[:5]), "")
    row("TV, best weight", best("tv", "method_weight", (0.25, 0.5, 1, 2, 4)), "")
    for method in ("auto", "general", "deq_md"):
        result, taken = timed(lambda: recon.restore(y, PSF, method=method, **keys))  # noqa: B023
        row(f"`{result.record['method']}`", psnr(result.image, x, PHOTONS), taken)


def bars(data: Path) -> None:
    y, kernel, truth = (tifffile.imread(data / f"volumes/bars/{name}.tif") for name in ("data", "kernel", "actual"))
    header("Bars", "PSNR", "Seconds")
    row("Input", fitted_psnr(y, truth), "")
    for boundary in ("unknown", "circular"):
        keys = {"method": "richardson_lucy", "physics_boundary": boundary}
        score, stop = max(
            (fitted_psnr(recon.restore(y, kernel, method_steps=n, **keys).image, truth), n) for n in STOPS[5:]
        )
        row(f"Richardson–Lucy, {boundary} borders, best stop ({stop})", score, "")
    for method in ("auto", "general"):
        result, taken = timed(lambda: recon.restore(y, kernel, method=method))  # noqa: B023
        row(f"`{result.record['method']}`", fitted_psnr(result.image, truth), taken)


def denoising(data: Path) -> None:
    header("Photons", "Input", "3-D Gaussian filter", "Each plane alone", "With neighbours")
    for photons in (10, 100):
        x = cells(data)
        x *= photons / x.max()
        y = np.random.default_rng(0).poisson(x).astype(np.float32)
        smooth = max(psnr(ndimage.gaussian_filter(y, s), x, photons) for s in (0.4, 0.5, 0.7, 0.85, 1, 1.3))
        results = (recon.restore(y, axes="ZYX", neighbours=key).image for key in (False, "auto"))
        row(photons, psnr(y, x, photons), smooth, *(psnr(image, x, photons) for image in results))


def beads(_: Path) -> None:
    grid, errors = np.moveaxis(np.indices((33, 96, 96)), 0, -1), []
    for rng in map(np.random.default_rng, range(5)):
        places = [(16, 16 + 32 * i, 16 + 32 * j) for i in range(3) for j in range(3)] + rng.uniform(-2, 2, (9, 3))
        light = sum(rng.uniform(300, 600) * np.exp(-(((grid - p) / SIGMAS) ** 2).sum(-1) / 2) for p in places)
        psf = average_beads(np.rint(rng.poisson(light) + rng.normal(100, 3, light.shape)), 65535).psf
        errors.append(half_widths(psf) / (SIGMAS * np.sqrt(8 * np.log(2))) - 1)
    header("Beads", "z", "y", "x")
    row("Largest error of the width", *(f"{error:.1%}" for error in np.abs(errors).max(0)))


def iteration(_: Path) -> None:
    y, kernel, steps = np.random.default_rng(0).poisson(30, (64, 128, 128)).astype(np.float32), load_kernel(PSF), 10
    theirs = seconds(lambda: restoration.richardson_lucy(y, kernel.weights.astype(np.float32), steps, clip=False))
    header("Richardson–Lucy, 64×128×128", "An iteration", "Faster by")
    row("scikit-image", f"{1e3 * theirs / steps:.0f} ms", "")
    for boundary in ("circular", "unknown"):
        physics, method = Blur(kernel.weights, boundary, PoissonNoise(1.0)), recon.load("richardson_lucy", steps=steps)
        with torch.no_grad():
            ours = seconds(lambda: method(torch.from_numpy(y)[None, None], physics))  # noqa: B023
        row(f"`recon`, {boundary} borders", f"{1e3 * ours / steps:.0f} ms", f"{theirs / ours:.1f}×")


def size(data: Path) -> None:
    header("Stack", "Seconds", "For a million voxels", "Peak memory")
    for shape in ((64, 160, 160), (64, 512, 512)):
        x = cells(data).astype(np.float32)
        x = np.pad(x, [(0, n - m) for n, m in zip(shape, x.shape, strict=True)], "symmetric") * (PHOTONS / x.max())
        y = np.random.default_rng(0).poisson(ndimage.gaussian_filter(x, SIGMAS)).astype(np.uint16)
        taken = timed(lambda: recon.restore(y, PSF, method="general"))[1]  # noqa: B023
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
        row("×".join(map(str, shape)), f"{taken:.0f}", f"{1e6 * taken / y.size:.1f}", f"{peak:.1f} GiB")


TABLES = {table.__name__: table for table in (simulated, bars, denoising, beads, iteration, size)}

if __name__ == "__main__":
    options = parser(__doc__)
    options.add_argument("--tables", nargs="+", choices=TABLES, default=TABLES)
    args = options.parse_args()
    warnings.simplefilter("ignore")
    for name in args.tables:
        TABLES[name](args.data)
