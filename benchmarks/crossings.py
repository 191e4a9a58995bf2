"""The gauntlet's files: seeded crossings of a scene, a blur, a noise, a way of storing, and perhaps a defect."""

import io
import warnings
from collections.abc import Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import numpy as np
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage
from skimage import restoration

import recon
from recon.physics import load_kernel

SIDE, MARGIN = 96, 12  # the scene goes on for so many pixels outside the frame
SCENES = ("photograph", "cells", "text", "drawing", "soft", "stars")
BLURS = ("none", "gaussian", "box", "disc", "shake")
NOISES = ("none", "0.1%", "1%", "8%", "10 photons", "3000 photons")
STORAGES = ("floats", "16 bits", "8 bits", "JPEG")
DEFECTS = ("bead", "impulses", "bad lines", "column offsets", "fill value")
SLACK = 0.5  # dB
WORDS = "light lens sample stage focus signal Image Noise 1.4 NA 63x pixel frame, depth; (scale) Figure 20".split()  # noqa: SIM905


class Case(NamedTuple):
    """`pixels` and `truth` are in the file's units."""

    name: str
    pixels: np.ndarray
    truth: np.ndarray
    scored: np.ndarray
    kernel: np.ndarray | None
    psf: Any  # what `restore` is given: a name, an array or None
    jpeg: bytes | None  # if it is passed as a file


class Outcome(NamedTuple):
    """The figures are PSNRs."""

    given: float
    baseline: float
    restored: float
    result: Any

    def is_below(self, other: float, ceiling: float = np.inf) -> bool:
        return self.restored < min(other, ceiling) - SLACK


def draw_case(seed: Sequence[int], photographs: Sequence, cells: Sequence, defective: bool = False) -> Case:
    """`photographs` and `cells` are arrays with white at 1, as (height, width) or (height, width, 3)."""
    rng = np.random.default_rng(seed)
    kind, blur, noise, storage = (str(rng.choice(values)) for values in (SCENES, BLURS, NOISES, STORAGES))
    defect = str(rng.choice(DEFECTS)) if defective else None
    scene, scored = _scene(kind, photographs, cells, rng), np.ones((SIDE, SIDE), bool)
    if defect in ("bead", "fill value"):
        storage = "floats"  # nothing else holds them
    if defect == "bead":
        row, column = rng.integers(10, SIDE - 10, 2)
        scene[MARGIN + row : MARGIN + row + 2, MARGIN + column : MARGIN + column + 2] = 300
        scored[max(row - 12, 0) : row + 14, max(column - 12, 0) : column + 14] = False
    name = _kernel_name(blur, rng)
    kernel = name and load_kernel(name).weights
    if blur == "shake":
        kernel = load_kernel(name, rng=rng).weights
    psf = kernel if blur == "shake" or rng.random() < 0.5 else name
    blurred = scene if name is None else ndimage.convolve(scene, kernel, axes=(0, 1))
    truth, y = (image[MARGIN:-MARGIN, MARGIN:-MARGIN] for image in (scene, blurred))
    y = _spoilt(_noisy(y, noise, rng), defect, rng)
    pixels, gain, offset, storage, jpeg = _stored(y, storage, rng)
    if defect == "fill value":
        scored = np.add.outer(np.arange(SIDE), np.arange(SIDE)) >= rng.integers(20, 50)
        pixels[~scored] = -9999
    words = [kind + " in colour" * (y.ndim == 3), (name or "no blur") + " as an array" * isinstance(psf, np.ndarray)]
    words += ["no noise" if noise == "none" else noise, storage, *filter(None, [defect])]
    return Case(", ".join(words), pixels, gain * truth + offset, scored, kernel, psf, jpeg)


def _scene(kind: str, photographs: Sequence, cells: Sequence, rng: np.random.Generator) -> np.ndarray:
    side = SIDE + 2 * MARGIN
    if kind in ("photograph", "cells", "soft"):
        pool = cells if kind == "cells" else photographs
        image = np.asarray(pool[rng.integers(len(pool))], np.float64)
        image = image.mean(2) if image.ndim == 3 and rng.random() < 0.7 else image
        image = ndimage.gaussian_filter(image, rng.uniform(2.5, 6), axes=(0, 1)) if kind == "soft" else image
        top, left = (rng.integers(n - side + 1) for n in image.shape[:2])
        return image[top : top + side, left : left + side].copy()
    if kind == "stars":
        places, width, sky = np.indices((side, side)), rng.uniform(0.7, 1.6), np.zeros((side, side))
        for _ in range(rng.integers(10, 60)):
            distances = ((places - rng.uniform(0, side, (2, 1, 1))) ** 2).sum(0)
            sky += rng.pareto(1.5) * np.exp(-distances / (2 * width**2))
        return rng.uniform(0, 0.05) + 0.95 * sky / sky[MARGIN:-MARGIN, MARGIN:-MARGIN].max()
    page = Image.new("L", (2 * side, 2 * side), int(rng.integers(200, 250)))
    pen, size = ImageDraw.Draw(page), int(rng.integers(22, 44))
    for top in range(0, 2 * side, round(1.3 * size)) if kind == "text" else ():
        pen.text((0, top), " ".join(rng.choice(WORDS, 8)), int(rng.integers(60)), ImageFont.load_default(size))
    for _ in range(rng.integers(5, 14)) if kind == "drawing" else ():
        corners = [tuple(point) for point in rng.integers(0, 2 * side, (3, 2)).tolist()]
        fill = int(rng.integers(40, 256)) if rng.random() < 0.4 else None
        pen.polygon(corners, fill, int(rng.integers(80)), int(rng.integers(2, 6)))
    return np.asarray(page.reduce(2)) / 255


def _kernel_name(blur: str, rng: np.random.Generator) -> str | None:
    sizes = {
        "gaussian": round(rng.uniform(0.8, 2.5), 1),
        "box": rng.choice([3, 5, 7]),
        "disc": round(rng.uniform(1.5, 4), 1),
        "shake": rng.choice([9, 13, 17]),
    }
    return None if blur == "none" else f"{blur}:{sizes[blur]}"


def _noisy(y: np.ndarray, noise: str, rng: np.random.Generator) -> np.ndarray:
    if noise.endswith("photons"):
        photons = float(noise.split()[0])
        return rng.poisson(photons * y.clip(0)) / photons
    return rng.normal(y, 0 if noise == "none" else float(noise.rstrip("%")) / 100)


def _spoilt(y: np.ndarray, defect: str | None, rng: np.random.Generator) -> np.ndarray:
    if defect == "impulses":
        draw = rng.random((SIDE, SIDE))
        y[draw < 0.01], y[draw > 0.99] = 0, 1
    if defect == "bad lines":
        y[rng.integers(SIDE)], y[:, rng.integers(SIDE)] = 0, 1
    if defect == "column offsets":
        y += rng.normal(0, 0.03, (SIDE, *[1] * (y.ndim - 2)))
    return y


def _stored(y: np.ndarray, storage: str, rng: np.random.Generator) -> tuple[np.ndarray, float, float, str, Any]:
    """The pixels, their gain and offset, the storage in words, and the JPEG file if that is what is passed."""
    if storage == "floats":
        gain = 10 ** rng.uniform(-3, 4)
        return np.float32(gain * y), gain, 0, storage, None
    if storage == "16 bits":
        gain, offset = 10 ** rng.uniform(3, 4.3), rng.uniform(100, 2000)
        return np.uint16(np.rint(gain * y + offset).clip(0, 65535)), gain, offset, storage, None
    gain = 255 / max(y.max(), 1)
    pixels = np.uint8(np.rint(gain * y).clip(0, 255))
    if storage == "8 bits":
        return pixels, gain, 0, storage, None
    content, quality, is_file = io.BytesIO(), int(rng.integers(75, 96)), rng.random() < 0.5
    Image.fromarray(pixels).save(content, "JPEG", quality=quality)
    words = f"JPEG {quality}, {'a file' if is_file else 'decoded'}"
    return np.array(Image.open(content)), gain, 0, words, content.getvalue() if is_file else None


def psnr(image: np.ndarray, case: Case) -> float:
    """Over the scored pixels, with the truth's range there as the peak."""
    truth = case.truth[case.scored]
    with np.errstate(divide="ignore"):
        return float(20 * np.log10(np.ptp(truth) / np.sqrt(np.mean((image[case.scored] - truth) ** 2))))


def best_filter(case: Case) -> float:
    """The PSNR of a Wiener filter, or without blur a Gaussian one, with the setting that is best for this truth."""
    y = case.pixels.astype(np.float64)
    if case.kernel is None:
        return max(psnr(ndimage.gaussian_filter(y, w, axes=(0, 1)), case) for w in np.geomspace(0.2, 8, 24))
    mirrored = np.pad(np.atleast_3d(y), ((SIDE // 2,) * 2,) * 2 + ((0, 0),), "symmetric").transpose(2, 0, 1)

    def wiener(balance: float) -> np.ndarray:
        planes = np.dstack([restoration.wiener(plane, case.kernel, balance, clip=False) for plane in mirrored])
        return planes[SIDE // 2 : -SIDE // 2, SIDE // 2 : -SIDE // 2].reshape(y.shape)

    return max(psnr(wiener(balance), case) for balance in np.geomspace(1e-6, 1e3, 28))


def run(case: Case, **keys: Any) -> Outcome:
    """Through `recon.restore`, with no key but the PSF and `keys`."""
    with TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        source: Any = case.pixels
        if case.jpeg:
            (source := Path(folder, "file.jpg")).write_bytes(case.jpeg)
        result = recon.restore(source, case.psf, **keys)
    return Outcome(psnr(case.pixels, case), best_filter(case), psnr(result.image, case), result)
