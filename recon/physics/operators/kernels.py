"""Named, random and stored blur kernels, as float64 arrays. They sum to 1, unless they oscillate about 0."""

import math
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
from scipy import ndimage

from recon.errors import ReconError, unknown_name
from recon.files.paths import split_key
from recon.physics.operators.psf import LARGEST_RESAMPLED, Kernel, Psf, centred

LARGEST_NAMED = 1000


def gaussian(sigma: float = 1.2, sigma_across: float | None = None, angle: float = 0.0) -> np.ndarray:
    """A Gaussian, cut off at three standard deviations."""
    rows, columns = _offsets(math.ceil(3 * max(sigma, sigma_across or 0)))
    along = columns * math.cos(angle) + rows * math.sin(angle)
    across = rows * math.cos(angle) - columns * math.sin(angle)
    return _unit_sum(np.exp(-((along / sigma) ** 2 + (across / (sigma_across or sigma)) ** 2) / 2))


def upright_gaussian(sigmas: Sequence[float]) -> np.ndarray:
    """A Gaussian with a standard deviation for each of two or three axes."""
    lines = (np.exp(-((_offsets(math.ceil(3 * sigma))[1][0] / sigma) ** 2) / 2) for sigma in sigmas)
    return _unit_sum(math.prod(np.ix_(*lines), start=np.ones(())))


def box(size: float = 9) -> np.ndarray:
    """A uniform square."""
    if size != int(size):
        raise ReconError(f"A box kernel needs a whole size, not {size}.")
    return _unit_sum(np.ones((int(size), int(size))))


def disc(radius: float = 3) -> np.ndarray:
    """Defocus: a uniform disc with a one-pixel soft edge."""
    return _unit_sum(np.clip(radius + 0.5 - np.hypot(*_offsets(math.ceil(radius - 0.5))), 0, 1))


def shake(size: float = 17, rng: np.random.Generator | None = None) -> np.ndarray:
    """Camera shake: the trace of a smooth random walk, centred on its centroid."""
    rng = np.random.default_rng(0) if rng is None else rng
    size = int(size)
    velocity = ndimage.gaussian_filter1d(rng.normal(size=(2, 2000)), rng.uniform(30, 250), axis=1)
    path = velocity.cumsum(1)
    path -= path.mean(1, keepdims=True)
    path = path * max(size / 2 - 1.5, 0) / np.abs(path).max() + size // 2
    # Bin finely, then let each point light the four pixels around it.
    weights = [np.clip(1 - np.abs(coordinate[:, None] - np.arange(size)), 0, 1) for coordinate in path]
    return _unit_sum(ndimage.gaussian_filter(weights[0].T @ weights[1], rng.uniform(0.1, 0.6), mode="constant"))


def pulse(period: float = 4.5) -> np.ndarray:
    """An ultrasound pulse: a cosine down the rows, under a Gaussian. Its strongest response is 1."""
    rows, columns = _offsets(math.ceil(1.5 * period))
    envelope = np.exp(-((rows / (0.45 * period)) ** 2 + (columns / (0.25 * period)) ** 2) / 2)
    wave = np.cos(2 * math.pi * rows / period)
    return envelope * wave / (envelope * wave**2).sum()


def random_kernel(size: float, rng: np.random.Generator) -> np.ndarray:
    """A Gaussian, box, disc or shake, or now and then no blur at all, on a `size` × `size` grid."""
    reach = (int(size) - 1) // 2
    kind = rng.choice(["gaussian", "box", "disc", "shake", "none"], p=[0.28, 0.14, 0.14, 0.39, 0.05])
    kernel = np.ones((1, 1))
    if reach and kind == "gaussian":
        sigma = rng.uniform(0.17, 1) * reach / 3.001
        kernel = gaussian(sigma, sigma * min(1, rng.uniform(0.4, 1.5)), rng.uniform(0, math.pi))
    elif reach and kind == "box":
        kernel = box(2 * int(rng.integers(1, reach // 2 + 2)) + 1 if reach > 1 else 3)
    elif reach and kind == "disc":
        kernel = disc(rng.uniform(0.1, 0.55) * reach + 0.5)
    elif reach and kind == "shake":
        kernel = shake(2 * int(rng.integers((reach + 2) // 3, reach + 1)) + 1, rng)
    return centred(kernel, (int(size), int(size)))


def random_microscope(shape: Sequence[int], rng: np.random.Generator) -> np.ndarray:
    """A volume's PSF of that shape: a Gaussian, or that of a widefield, confocal or light-sheet microscope.

    The lens is a scalar model with spherical aberration, astigmatism and coma.
    """
    depth, side = shape[0], max(shape[1:])
    z = (np.arange(depth) - depth // 2)[:, None, None]
    across = rng.uniform(0.55, min(2.2, 0.6 + side / 8))
    along = min(max(across * rng.uniform(0.6, 3), 0.5), 0.5 + depth / 7)
    kind = rng.choice(["gaussian", "widefield", "confocal", "sheet"], p=[0.4, 0.3, 0.2, 0.1])
    if kind == "gaussian":
        y, x = np.ix_(*(np.arange(n) - n // 2 for n in shape[1:]))
        return _unit_sum(np.exp(-((z / along) ** 2 + ((rng.choice([1, 1, 1.25]) * y) ** 2 + x**2) / across**2) / 2))
    # The cutoff and the defocus that give an Airy pattern's core those standard deviations.
    frequencies = np.fft.fftfreq(grid := 2 * side + 2) * across / (0.3 if kind == "confocal" else 0.21)
    v, u = frequencies[:, None], frequencies[None, :]
    square, faults = u**2 + v**2, rng.normal(0, rng.choice([0, 0.1, 0.25]), 3)
    waves = faults[0] * 3 * square * (square - 1) + faults[1] * u * v + faults[2] * u * (square - 2 / 3)
    pupil = (square <= 1) * np.exp(2j * math.pi * (waves + square * z * (0.27 if kind == "confocal" else 0.38) / along))
    light = np.abs(np.fft.fftshift(np.fft.fft2(pupil), (1, 2))) ** 2
    if kind == "confocal":
        light = light * ndimage.gaussian_filter(light, (0, *[rng.uniform(0, 1.5) * across] * 2))
    if kind == "sheet":
        light = light * np.exp(-((z / (1.5 * along)) ** 2) / 2)
    return _unit_sum(light[:, *(slice(grid // 2 - n // 2, grid // 2 - n // 2 + n) for n in shape[1:])])


NAMED: dict[str, Callable[[float | None, np.random.Generator], np.ndarray]] = {
    "gaussian": lambda size, _: gaussian(size or 1.2),
    "box": lambda size, _: box(size or 9),
    "disc": lambda size, _: disc(size or 3),
    "shake": lambda size, rng: shake(max(size or 17, 1), rng),
    "pulse": lambda size, _: pulse(size or 4.5),
    "random": lambda size, rng: random_kernel(max(size or 21, 1), rng),
}


def is_named(source: str | Path) -> bool:
    return str(source).partition(":")[0] in NAMED and not split_key(source)[0].is_file()


def load_kernel(
    source: str | Path | np.ndarray, *, rng: np.random.Generator | None = None, recenter: bool = False
) -> Kernel:
    """A kernel, and a sentence for each thing that was mended in it.

    Args:
        source: A file, an array, or one of `gaussian:SIGMA`, `box:SIZE`, `disc:RADIUS`, `shake:SIZE`, `random:SIZE`
            and `pulse:PERIOD`. `gaussian:2x1.2x1.2` has a σ for each of depth, height and width, and
            `random:15x21x21` is a microscope's PSF of that shape.
        rng: Draws the random ones.
        recenter: Whether a file's kernel is moved so that its centroid is its middle.
    """
    psf = load_psf(source, rng)
    if psf.weights.ndim > 3:
        raise ReconError(f"{psf.subject} has shape {psf.weights.shape}. Give a 2-D or 3-D one.")
    return psf.kernel(recenter=recenter)


def load_psf(source: str | Path | np.ndarray, rng: np.random.Generator | None = None) -> Psf:
    if isinstance(source, np.ndarray):
        return Psf.read(source)
    name, _, argument = str(source).partition(":")
    if is_named(source) and name == "gaussian" and argument.count("x") in (1, 2):
        sigmas = [_size(name, part or "nan") or 0 for part in argument.split("x")]
        if math.prod(6 * sigma + 1 for sigma in sigmas) > LARGEST_RESAMPLED:
            raise ReconError(f"The kernel {source} would be huge. Give its widths in voxels.")
        return Psf(upright_gaussian(sigmas), is_exact=True)
    if is_named(source) and name == "random" and argument.count("x") == 2:
        shape = [math.ceil(_size(name, part or "nan") or 0) for part in argument.split("x")]
        if 4 * shape[0] * max(shape[1:]) ** 2 > LARGEST_RESAMPLED:
            raise ReconError(f"The kernel {source} would be huge. Give its sides in voxels.")
        return Psf(random_microscope(shape, rng or np.random.default_rng(0)), is_exact=True)
    if is_named(source) and name == "gaussian" and (_size(name, argument) or 0) > LARGEST_NAMED / 3:
        raise ReconError(f"The kernel {source} would be huge. Give its σ in pixels, {LARGEST_NAMED // 3} at most.")
    if is_named(source):
        return Psf(NAMED[name](_size(name, argument), rng or np.random.default_rng(0)), is_exact=True)
    if name.isalpha() and len(name) > 1 and not split_key(source)[0].exists():
        raise unknown_name("kernel (and no such file)", name, NAMED)
    return Psf.read(source)


def _size(name: str, argument: str) -> float | None:
    try:
        size = float(argument) if argument else None
    except ValueError:
        size = math.nan
    if size is not None and not 0 < size <= LARGEST_NAMED:
        raise ReconError(
            f"The kernel {name}:{argument} needs a size above 0 and up to {LARGEST_NAMED}, as in {name}:3."
            + " Only `recon restore` can search for one." * (argument == "auto")
        )
    return size


def _offsets(reach: int) -> tuple[np.ndarray, np.ndarray]:
    line = np.arange(-reach, reach + 1.0)
    return line[:, None], line[None, :]


def _unit_sum(kernel: np.ndarray) -> np.ndarray:
    return kernel / kernel.sum()
