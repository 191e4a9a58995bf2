"""Deblurring through `recon.restore` with a PSF that is measured, or found from the image."""

import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from common import header, parser, row
from scipy import ndimage, special

import recon
from recon.files import find_images, read_picture
from recon.physics import load_kernel
from recon.physics.operators.kernels import shake
from recon.regions import middle


def psnr(image: np.ndarray, truth: np.ndarray) -> float:
    return float(-10 * np.log10(np.mean((image.clip(0, 1) - truth) ** 2)))


def shifted_psnr(image: np.ndarray, truth: np.ndarray) -> float:
    """Without a border of 15 pixels, at the best shift within ±5 in quarters of a pixel, bilinear."""
    inner, (height, width), errors = truth[15:-15, 15:-15], truth.shape, []
    for part in np.ndindex(4, 4):
        moved = ndimage.shift(image, np.array(part) / 4, order=1)
        for down, across in np.ndindex(11 - bool(part[0]), 11 - bool(part[1])):
            top, left = 10 + down + bool(part[0]), 10 + across + bool(part[1])
            errors.append(np.mean((moved[top : top + height - 30, left : left + width - 30] - inner) ** 2))
    return float(-10 * np.log10(min(errors)))


def shaken(data: Path, name: str, psf: str | None = None, **keys: object) -> None:
    folder, figures = data / "real/levin", []
    for path in find_images(folder / "blurred"):
        (kernel,), (sharp,) = ((folder / kind).glob(f"{path.stem}.*") for kind in ("kernels", "sharp"))
        result, blurred, truth = recon.restore(path, psf or kernel, **keys), read_picture(path), read_picture(sharp)
        images = (pixels / blurred.full_scale for pixels in (blurred.pixels, result.image))
        before, after = (shifted_psnr(image, truth.pixels / truth.full_scale) for image in images)
        figures.append((before, after, bool(result.doubts), result.record["seconds"]))
    before, after, doubted, taken = np.array(figures).T
    row(name, before.mean(), after.mean(), after.min(), f"{doubted.sum():.0f} of {len(taken)}", f"{taken.max():.1f}")


def measured(data: Path) -> None:
    header("Kernel", "Input", "Restored", "Worst", "Doubts", "Most seconds")
    shaken(data, "Measured")
    shaken(data, "Measured, `psf_error=0`", psf_error=0)


def blind(data: Path) -> None:
    header("Kernel", "Input", "Restored", "Worst", "Doubts", "Most seconds")
    shaken(data, "`psf=auto`", "auto")


def drawn_shake(number: int, rng: np.random.Generator) -> np.ndarray:
    """In turn a random walk, an arc, a line, a hook and a wave; 9 to 25 pixels across, and most of them thin."""
    size, time = 2 * int(rng.integers(5, 14)) + 1, np.linspace(0, 1, 1500)
    if not number % 5:
        return shake(size, rng)
    turning = [
        rng.uniform(1.5, 4.5) * time,
        0 * time,
        rng.uniform(1.5, 2.8) * special.expit(30 * (time - rng.uniform(0.3, 0.7))),
        rng.uniform(0.7, 1.4) * np.sin(rng.uniform(5, 10) * time),
    ][number % 5 - 1]
    speed = np.exp(rng.uniform(0, 0.7) * np.sin(rng.uniform(2, 8) * time + rng.uniform(0, 6)))
    path = (speed * np.exp(1j * (turning + rng.uniform(0, 2 * np.pi)))).cumsum()
    places = np.stack([(path - path.mean()).real, (path - path.mean()).imag])
    places = places * (size // 2 - 1) / np.abs(places).max() + size // 2
    down, across = (1 - np.abs(places[..., None] - np.arange(size))).clip(0)
    kernel = ndimage.gaussian_filter(down.T @ across, rng.choice([0, 0, 0.5]))
    return kernel / kernel.sum()


def shaken_scenes(paths: list[Path], count: int, seed: int) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """A 256² truth, a kernel and the data at 1% noise. The scene goes on outside the frame."""
    rng = np.random.default_rng(seed)
    for number in range(count):
        scene, kernel = read_picture(paths[number % len(paths)]).planes()[0].mean(0) / 255, drawn_shake(number, rng)
        yield middle(scene, 256), kernel, rng.normal(middle(ndimage.convolve(scene, kernel), 256), 0.01)


def drawn(data: Path) -> None:
    figures = []
    for x, kernel, y in shaken_scenes(find_images(data / "bsd68"), 30, 1):
        told, found = recon.restore(y, kernel, psf_error=0), recon.restore(y, "auto")
        figures.append((*(shifted_psnr(image, x) for image in (y, told.image, found.image)), bool(found.doubts)))
    before, best, after, doubted = np.array(figures).T
    share = (after - before) / (best - before)
    header("Input", "True kernel", "`psf=auto`", "Median share", "Under 25%", "Of those doubted", "Other doubts")
    poor = share < 0.25
    counts = (int(part.sum()) for part in (poor, doubted[poor], doubted[~poor]))
    row(f"{before.mean():.2f}", best.mean(), after.mean(), f"{np.median(share):.0%}", *counts)


def set7(data: Path, kernel: str | None) -> list[tuple[np.ndarray, np.ndarray]]:
    images, rng = [read_picture(p).pixels / 255 for p in find_images(data / "set12")[:7]], np.random.default_rng(0)
    return [(x, rng.normal(ndimage.convolve(x, load_kernel(kernel).weights) if kernel else x, 0.01)) for x in images]


def widths(data: Path) -> None:
    header("Blur", "Widths found", "Input", "With the true width", "With that found", "Doubts")
    for shape, width in (("gaussian", 1), ("gaussian", 2), ("gaussian", 3), ("disc", 4)):
        figures = []
        for x, y in set7(data, f"{shape}:{width}"):
            told, found = (recon.restore(y, f"{shape}:{size}") for size in (width, "auto"))
            scores = (psnr(image, x) for image in (y, told.image, found.image))
            figures.append((float(found.record["kernel"].partition(":")[2] or 0), bool(found.doubts), *scores))
        sizes, doubted, *scores = np.array(figures).T
        span = f"{sizes.min():.2f} to {sizes.max():.2f}"
        row(f"`{shape}:{width}`", span, *(score.mean() for score in scores), f"{doubted.sum():.0f} of 7")


def sharp(data: Path) -> None:
    header("Sharp images", "No blur found", "Input", "Restored")
    for psf in (None, "gaussian:auto", "disc:auto", "auto"):
        results = [(x, y, recon.restore(y, psf)) for x, y in set7(data, None)]
        count = sum(result.record.get("kernel", "none") == "none" for *_, result in results)
        scores = np.mean([(psnr(y, x), psnr(result.image, x)) for x, y, result in results], 0)
        row(f"`psf={psf}`" if psf else "No `psf`", f"{count} of 7", *scores)


TABLES = {table.__name__: table for table in (measured, blind, drawn, widths, sharp)}

if __name__ == "__main__":
    options = parser(__doc__)
    options.add_argument("--tables", nargs="+", choices=TABLES, default=TABLES)
    args = options.parse_args()
    warnings.simplefilter("ignore")
    for name in args.tables:
        TABLES[name](args.data)
