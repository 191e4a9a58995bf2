"""Deblurring through `recon.restore` with a PSF that is measured, or found from the image."""

import warnings
from pathlib import Path

import numpy as np
from common import header, parser, row
from scipy import ndimage

import recon
from recon.files import find_images, read_picture
from recon.physics import load_kernel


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


TABLES = {table.__name__: table for table in (measured, blind, widths, sharp)}

if __name__ == "__main__":
    options = parser(__doc__)
    options.add_argument("--tables", nargs="+", choices=TABLES, default=TABLES)
    args = options.parse_args()
    warnings.simplefilter("ignore")
    for name in args.tables:
        TABLES[name](args.data)
