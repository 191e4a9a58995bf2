"""Named, random and stored blur kernels, as float64 arrays. They sum to 1, unless they oscillate about 0."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from recon.errors import ReconError, unknown_name
from recon.files.formats import read_picture, split_key

LARGEST_NAMED = 1000
SLIGHTLY_NEGATIVE = 0.2  # of the peak: a measured PSF's noise, as opposed to a wave's troughs


def gaussian(sigma: float = 1.2, sigma_across: float | None = None, angle: float = 0.0) -> np.ndarray:
    """A Gaussian, cut off at three standard deviations."""
    rows, columns = _offsets(math.ceil(3 * max(sigma, sigma_across or 0)))
    along = columns * math.cos(angle) + rows * math.sin(angle)
    across = rows * math.cos(angle) - columns * math.sin(angle)
    return _unit_sum(np.exp(-((along / sigma) ** 2 + (across / (sigma_across or sigma)) ** 2) / 2))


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


def centred(kernel: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """The same kernel on a larger grid."""
    before = [n // 2 - k // 2 for n, k in zip(shape, kernel.shape, strict=True)]
    return np.pad(kernel, [(b, n - k - b) for b, n, k in zip(before, shape, kernel.shape, strict=True)])


class Kernel(NamedTuple):
    """A kernel, and what was found or changed on the way to it."""

    weights: np.ndarray
    notes: tuple[str, ...] = ()


_NAMED: dict[str, Callable[[float | None, np.random.Generator], np.ndarray]] = {
    "gaussian": lambda size, _: gaussian(size or 1.2),
    "box": lambda size, _: box(size or 9),
    "disc": lambda size, _: disc(size or 3),
    "shake": lambda size, rng: shake(max(size or 17, 1), rng),
    "pulse": lambda size, _: pulse(size or 4.5),
    "random": lambda size, rng: random_kernel(max(size or 21, 1), rng),
}


def is_named(source: str | Path) -> bool:
    return str(source).partition(":")[0] in _NAMED and not split_key(source)[0].is_file()


def load_kernel(source: str | Path, *, rng: np.random.Generator | None = None, recenter: bool = False) -> Kernel:
    """A kernel from a file, or by name: `gaussian:SIGMA`, `box:SIZE`, `disc:RADIUS`, `shake:SIZE`, `random:SIZE`
    or `pulse:PERIOD`."""
    name, _, argument = str(source).partition(":")
    if is_named(source):
        return Kernel(_NAMED[name](_size(name, argument), np.random.default_rng(0) if rng is None else rng))
    if name.isalpha() and len(name) > 1 and not split_key(source)[0].exists():
        raise unknown_name("kernel (and no such file)", name, _NAMED)
    picture = read_picture(source, allow_text=True)
    weights, axes = picture.pixels.real.astype(np.float64), picture.axes
    if "S" in axes:
        weights, axes = weights.mean(axes.index("S")), axes.replace("S", "")
    weights = np.moveaxis(weights, [axes.index("Y"), axes.index("X")], [-2, -1])
    weights = weights.reshape([n for n in weights.shape[:-2] if n > 1] + list(weights.shape[-2:]))
    return _tidy(weights, f"The kernel {source}", recenter)


def _size(name: str, argument: str) -> float | None:
    try:
        size = float(argument) if argument else None
    except ValueError:
        size = math.nan
    if size is not None and not 0 < size <= LARGEST_NAMED:
        raise ReconError(
            f"The kernel {name}:{argument} needs a size above 0 and up to {LARGEST_NAMED}, as in {name}:3."
        )
    return size


def _tidy(weights: np.ndarray, subject: str, recenter: bool) -> Kernel:
    if not np.isfinite(weights).all():
        extent = "is all NaN" if np.isnan(weights).all() else "holds NaN or infinite values"
        raise ReconError(f"{subject} {extent}. Measure or export it again.")
    if weights.max() <= 0:
        raise ReconError(
            f"{subject} {'has no positive value' if weights.any() else 'is all zero'}. Measure or export it again."
        )
    if weights.ndim > 3:
        raise ReconError(f"{subject} has shape {weights.shape}. Give a 2-D or 3-D one.")
    weights, notes = _without_pedestal(weights, subject)
    depth = -weights.min() / weights.max()
    if 0 < depth <= SLIGHTLY_NEGATIVE:
        weights = weights.clip(0)
        notes += [f"{subject} had negative values (down to {depth:.1%} of its peak); they were set to 0."] * int(
            depth >= 1e-3
        )
    if abs(weights.sum()) < 0.05 * np.abs(weights).sum():
        notes.append(f"{subject} oscillates and sums to nearly 0, so it was not normalised.")
    else:
        notes += [f"{subject} summed to {weights.sum():.6g}; it was normalised to 1."] * int(
            abs(weights.sum() - 1) > 1e-4
        )
        weights = _unit_sum(weights)
    offset = np.rint(np.array(ndimage.center_of_mass(weights**2)) - np.array(weights.shape) // 2).astype(int)
    if recenter and offset.any():
        weights = np.pad(weights, [(max(-2 * shift, 0), max(2 * shift, 0)) for shift in offset])
        notes.append(f"{subject} was off centre by {offset.tolist()} pixels; it was recentred.")
    elif np.abs(offset).max() >= 2:
        notes.append(
            f"{subject} is off centre by {offset.tolist()} pixels, which shifts the result. "
            "physics.recenter=true removes the shift."
        )
    return Kernel(weights, tuple(notes))


def _without_pedestal(weights: np.ndarray, subject: str) -> tuple[np.ndarray, list[str]]:
    """A bead is imaged on a background, which over a large PSF can outweigh the bead itself."""
    if min(weights.shape[-2:]) < 15:
        return weights, []
    rim = np.concatenate([weights[..., [0, -1], :].ravel(), weights[..., [0, -1]].ravel()])
    level = np.median(rim)
    share = level * weights.size / np.abs(weights).sum()
    if share < 0.3 or level > 0.05 * weights.max():
        return weights, []
    noise = 1.48 * np.median(np.abs(rim - level))
    lifted = ndimage.uniform_filter(weights, 3) > level + 3 * noise
    note = f"{subject} stood on a flat background, {share:.0%} of its weight; that was subtracted."
    return np.where(lifted, weights - level, 0).clip(0), [note]


def _offsets(reach: int) -> tuple[np.ndarray, np.ndarray]:
    line = np.arange(-reach, reach + 1.0)
    return line[:, None], line[None, :]


def _unit_sum(kernel: np.ndarray) -> np.ndarray:
    return kernel / kernel.sum()
