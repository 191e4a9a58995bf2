"""How noise is correlated between neighbours, from the image alone.

The ratio of middle to high frequencies is 1 for white noise, and texture only ever raises it. If it is well above 1
and much the same over the calmest part of the image, that is the noise's own doing, since texture varies. If it is
high but varies, as in a camera's JPEG, a blind denoiser tells noise from texture.
"""

from collections.abc import Callable
from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.fft import dct, dctn

BLOCK = 8
ORDER = np.add.outer(np.arange(BLOCK), np.arange(BLOCK))
FINEST, MIDDLE = ORDER > BLOCK + 1, (ORDER > 2) & (ORDER <= BLOCK - 2)
MOST_BLOCKS, FEWEST_BLOCKS = 20_000, 36
CALM_SHARE = 0.25
LEAST_RATIO, MOST_SPREAD = 1.5, 1.6  # of that ratio: its lower end, and its range over the calm share
WIDTHS = (0.0, 0.35, 0.4, 0.45, 0.5, 0.55, 0.6, 0.7, 0.8, 0.9, 1.0, 1.15, 1.3, 1.5, 1.8)
WHITE_SHARES = (0.0, 0.001, 0.003, 0.01, 0.02, 0.04, 0.08, 0.15, 0.25, 0.4)
PRIOR_BAND = 1.0  # radians a pixel: above it a scene has little power, and any prior takes noise for noise
LEAST_CORRELATION = 0.3  # of what a denoiser removes: less may be white noise with a little texture
WINDOW = 320  # pixels a side that it is shown

Denoise = Callable[[np.ndarray], np.ndarray]
"""Of a (1 or 3, height, width) image, in its own units."""


class Correlation(NamedTuple):
    """White noise through a Gaussian kernel of `widths` (down, across), with a share that stays `white`."""

    widths: tuple[float, float]
    white: float
    colours: float = 1.0  # how many times more variance the brightness has than if the colours' noises were independent

    @property
    def neighbours(self) -> float:
        """The correlation of adjacent pixels, along the axis where it is larger."""
        return (1 - self.white) * float(_autocorrelation(max(self.widths))[1])

    def block_power(self) -> np.ndarray:
        """The variance of each DCT coefficient of a block, for noise of variance 1."""
        return self.white + (1 - self.white) * np.outer(*map(_dct_power, self.widths))

    def harm(self, kernel: np.ndarray | None) -> float:
        """The variance of white noise that is as strong in the band that deblurring by `kernel` amplifies."""
        side = 64 if kernel is None else max(64, *kernel.shape[-2:])
        angles = 2 * np.pi * np.fft.fftfreq(side)
        waves = np.cos(np.outer(angles, np.arange(BLOCK))) * np.where(np.arange(BLOCK), 2, 1)
        power = self.white + (1 - self.white) * np.outer(*(waves @ _autocorrelation(width) for width in self.widths))
        weights = np.exp(-np.add.outer(angles**2, angles**2) / (2 * PRIOR_BAND**2))
        if kernel is not None:
            passed = np.abs(np.fft.fft2(kernel.reshape(-1, *kernel.shape[-2:]).sum(0), (side, side))) ** 2
            weights = weights * passed / (passed + 0.05) ** 2
        return self.colours * max(1.0, float(np.average(power, weights=weights)))


@cache
def _autocorrelation(width: float) -> np.ndarray:
    """At distances from 0 to a block's side."""
    kernel = np.exp(-0.5 * (np.arange(-BLOCK, BLOCK + 1) / max(width, 1e-3)) ** 2)
    return np.correlate(kernel, kernel, "full")[2 * BLOCK :][:BLOCK] / (kernel @ kernel)


@cache
def _dct_power(width: float) -> np.ndarray:
    basis, places = dct(np.eye(BLOCK), axis=0, norm="ortho"), np.arange(BLOCK)
    return np.einsum("ki,ij,kj->k", basis, _autocorrelation(width)[np.abs(places[:, None] - places)], basis)


class Correlated(NamedTuple):
    """What was measured: the noise's whole variance, at one brightness."""

    correlation: Correlation
    variance: float
    brightness: float


class _Calm(NamedTuple):
    """The calmest blocks of an image."""

    where: np.ndarray
    is_white: bool
    is_steady: bool


def measure_correlation(planes: np.ndarray, denoise: Denoise | None = None) -> Correlated | None:
    """Of (…, height, width) pixels with NaN where they are missing. None if white, or if it cannot be told."""
    calm = _calm(blocks := _blocks(planes))
    if calm is None or calm.is_white:
        return None
    if calm.is_steady:
        return _fitted(blocks[calm.where], float(blocks[calm.where].mean()))
    if denoise is None:
        return None
    is_colour = planes.ndim == 4 and planes.shape[1] == 3
    window = central_window(planes.reshape(-1, 3 if is_colour else 1, *planes.shape[-2:]))
    if (calm := _calm(blocks := _blocks(window))) is None:
        return None
    noise = window - denoise(np.nan_to_num(window, nan=float(np.nanmean(window))))
    found = _fitted(_blocks(noise)[calm.where], float(blocks[calm.where].mean()))
    colours = max(1.0, float(len(noise) * np.nanvar(noise.mean(0)) / np.nanvar(noise)))
    is_clear = found.correlation.neighbours > LEAST_CORRELATION
    return found._replace(correlation=found.correlation._replace(colours=colours)) if is_clear else None


def central_window(images: np.ndarray) -> np.ndarray:
    """Of the middle one of (item, sample, height, width) images."""
    rows, columns = (slice(max(n - WINDOW, 0) // 2, (n + WINDOW) // 2) for n in images.shape[-2:])
    return images[len(images) // 2, :, rows, columns]


def _fitted(blocks: np.ndarray, brightness: float) -> Correlated:
    spectra = (dctn(blocks.astype(np.float64), axes=(1, 2), norm="ortho") ** 2)[:, ORDER > 1]
    sizes = spectra.mean(1)
    spectrum = spectra[sizes <= 3 * np.median(sizes)].mean(0)
    candidates, powers = _candidates()
    errors = np.log(spectrum + 1e-9 * spectrum.mean() + 1e-300) - powers
    best = int(errors.var(1).argmin())
    return Correlated(candidates[best], float(spectrum.sum() / np.exp(powers[best]).sum()), brightness)


@cache
def _candidates() -> tuple[list[Correlation], np.ndarray]:
    candidates = [Correlation((down, across), white) for down, across, white in product(WIDTHS, WIDTHS, WHITE_SHARES)]
    return candidates, np.log([candidate.block_power()[ORDER > 1] for candidate in candidates])


def _blocks(planes: np.ndarray) -> np.ndarray:
    """As (plane, row, column, 8, 8). Of a large image, bands of three rows of blocks that are spread over it."""
    planes, (rows, columns) = planes.reshape(-1, *planes.shape[-2:]), (n // BLOCK for n in planes.shape[-2:])
    planes = planes[:: max(1, len(planes) * rows * columns // MOST_BLOCKS), : rows * BLOCK, : columns * BLOCK]
    blocks = planes.reshape(len(planes), rows, BLOCK, columns, BLOCK).swapaxes(2, 3)
    if rows * columns <= MOST_BLOCKS or rows < 3:
        return blocks
    starts = np.linspace(0, rows - 3, MOST_BLOCKS // (3 * columns) + 1).astype(int)
    return np.concatenate([blocks[:, start : start + 3] for start in starts])


def _calm(blocks: np.ndarray) -> _Calm | None:
    if min(blocks.shape[1:3]) < 3 or not np.isfinite(blocks).any():
        return None
    power = dctn(blocks.astype(np.float64), axes=(3, 4), norm="ortho") ** 2
    # Padding and saturation carry no noise.
    power[~(np.ptp(blocks, axis=(3, 4)) > 0) | ((blocks == np.nanmax(blocks)).sum((3, 4)) > 2)] = np.nan
    # A block is judged by its neighbours, so that the choice does not favour its own noise being weak.
    ring = np.array([[[1, 1, 1], [1, 0, 1], [1, 1, 1]]]) / 8
    middle, finest = (ndimage.correlate(power[..., band].mean(-1), ring, mode="mirror") for band in (MIDDLE, FINEST))
    usable = np.isfinite(middle) & (finest > 0) & np.isfinite(power[..., 0, 0])
    if usable.sum() < FEWEST_BLOCKS:
        return None
    calmest, limit = np.quantile(middle[usable], [CALM_SHARE / 5, CALM_SHARE])
    where = usable & (middle <= limit)
    low, high = np.quantile(middle[where] / finest[where], [0.2, 0.8])
    is_steady = high < MOST_SPREAD * low and limit < MOST_SPREAD * calmest
    return _Calm(where, is_white=low < LEAST_RATIO, is_steady=is_steady)
