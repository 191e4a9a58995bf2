"""How noise is correlated between neighbours, from the image alone.

The calmest 8×8 blocks are picked by one half of their DCT coefficients and measured by the other half, so the choice
does not favour weak noise. The ratio of middle to high frequencies is 1 for white noise, and texture only ever raises
it. If it is well above 1, and the next calmest blocks measure the same, that is the noise's own doing, since texture
varies. If it is high but varies, as in a camera's JPEG, a blind denoiser tells noise from texture.
"""

from collections.abc import Callable
from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.fft import dct, dctn

from recon.regions import middle

BLOCK = 8
ORDER = np.add.outer(np.arange(BLOCK), np.arange(BLOCK))
FINEST, MIDDLE = ORDER > BLOCK + 1, (ORDER > 2) & (ORDER <= BLOCK - 2)
# Each half has coefficients of every symmetry, so that no spot or edge hides in one of them.
HALF = np.add.outer(*[np.arange(1, BLOCK + 1) // 2] * 2) % 2 == 0
MOST_BLOCKS, FEWEST_BLOCKS = 8_000, 200  # more only cost time, and fewer give no steady spectrum
CALMEST, CALM, TYPICAL = 0.1, 0.25, 0.7  # shares of the blocks
LEAST_RATIO, MOST_RISE = 1.6, 1.3  # of the middle frequencies: over the highest, and from the calmest to the calm
# The grid of correlations that is tried, finest where their spectra differ most.
WIDTHS = (0.0, 0.35, 0.4, 0.45, 0.5, 0.55, 0.6, 0.7, 0.8, 0.9, 1.0, 1.15, 1.3, 1.5, 1.8)
WHITE_SHARES = (0.0, 0.001, 0.003, 0.01, 0.02, 0.04, 0.08, 0.15, 0.25, 0.4)
PRIOR_BAND = 1.0  # radians a pixel: above it a scene has little power, and any prior takes noise for noise
LEAST_CORRELATION = 0.3  # of what a denoiser removes: less may be white noise with a little texture
MOSTLY_GREY = 2.0  # as `Correlation.colours`, which is 1 for independent colours and 3 for grey noise
WINDOW = 320  # pixels a side that it is shown

Denoise = Callable[[np.ndarray], np.ndarray]
"""Of a (1 or 3, height, width) image, in its own units."""


class Correlation(NamedTuple):
    """White noise through a Gaussian kernel of `widths` (down, across), but for a share that stays white."""

    widths: tuple[float, float]
    white_share: float
    colours: float = 1.0  # how many times more variance the brightness has than if the colours' noises were independent

    @property
    def neighbours(self) -> float:
        """The correlation of adjacent pixels, along the axis where it is larger."""
        return (1 - self.white_share) * float(_autocorrelation(max(self.widths))[1])

    def block_power(self) -> np.ndarray:
        """The variance of each DCT coefficient of a block, for noise of variance 1."""
        return self.white_share + (1 - self.white_share) * np.outer(*map(_dct_power, self.widths))

    def spectrum(self, shape: tuple[int, ...]) -> np.ndarray:
        """The power at each frequency of an FFT of that shape, for noise of variance 1."""
        lags = np.arange(BLOCK)
        waves = (np.cos(2 * np.pi * np.outer(np.fft.fftfreq(n), lags)) * np.where(lags, 2, 1) for n in shape)
        down, across = (wave @ _autocorrelation(width) for wave, width in zip(waves, self.widths, strict=True))
        return self.white_share + (1 - self.white_share) * np.outer(down, across)

    def white_equivalent(self, kernel: np.ndarray | None) -> float:
        """The variance of white noise that is as strong in the band that deblurring by `kernel` amplifies."""
        side = 64 if kernel is None else max(64, *kernel.shape[-2:])
        angles = 2 * np.pi * np.fft.fftfreq(side)
        weights = np.exp(-np.add.outer(angles**2, angles**2) / (2 * PRIOR_BAND**2))
        if kernel is not None:
            passed = np.abs(np.fft.fft2(kernel.reshape(-1, *kernel.shape[-2:]).sum(0), (side, side))) ** 2
            weights = weights * passed / (passed + 0.05) ** 2
        return self.colours * max(1.0, float(np.average(self.spectrum((side, side)), weights=weights)))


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


def measure_correlation(planes: np.ndarray, denoise: Denoise | None = None) -> Correlated | None:
    """Of (…, height, width) pixels with NaN where they are missing. None if white, or if it cannot be told."""
    blocks = _blocks(planes)
    if (order := _by_calm(blocks)) is None:
        return None
    calmest, calm = (_spectrum(blocks, part) for part in _shares(order))
    if calmest[MIDDLE].mean() <= LEAST_RATIO * calmest[FINEST].mean():
        return None
    is_colour = planes.ndim == 4 and planes.shape[1] == 3
    # A camera's JPEG has lost its noise in just the calmest blocks.
    if calm[MIDDLE].mean() < MOST_RISE * calmest[MIDDLE].mean() and not (is_colour and denoise):
        return _fitted((calmest + calm) / 2, float(blocks[order[:, : round(CALM * order.shape[1])]].mean()))
    if denoise is None:
        return None
    window = central_window(planes.reshape(-1, 3 if is_colour else 1, *planes.shape[-2:]))
    if (order := _by_calm(blocks := _blocks(window))) is None:
        return None
    noise = window - denoise(np.nan_to_num(window, nan=float(np.nanmean(window))))
    chosen, removed = order[:, : round(TYPICAL * order.shape[1])], _blocks(noise)
    shape = _fitted(_spectrum(removed, chosen), float(blocks[chosen].mean()))
    found = shape._replace(variance=float(np.mean(removed[chosen] ** 2)))
    colours = max(1.0, float(len(noise) * np.nanvar(noise.mean(0)) / np.nanvar(noise)))
    is_clear = found.correlation.neighbours > LEAST_CORRELATION
    return found._replace(correlation=found.correlation._replace(colours=colours)) if is_clear else None


def between_colours(planes: np.ndarray) -> Correlation | None:
    """For white noise that the colours of (item, 3, height, width) pixels share, as a JPEG's finest noise is grey."""
    if planes.ndim != 4 or planes.shape[1] != 3 or (order := _by_calm(grey := _blocks(planes.mean(1)))) is None:
        return None
    calm = order[:, : round(CALM * order.shape[1])]
    shared, *each = (_spectrum(blocks, calm)[FINEST].mean() for blocks in (grey, *map(_blocks, planes.swapaxes(0, 1))))
    return Correlation((0, 0), 1, float(9 * shared / sum(each))) if 9 * shared > MOSTLY_GREY * sum(each) else None


def central_window(images: np.ndarray) -> np.ndarray:
    """Of the one of (item, sample, height, width) images that is nearest the middle, and is not missing there."""
    windows = middle(images, WINDOW)
    nearest = sorted(range(len(images)), key=lambda i: abs(i - len(images) // 2))
    return next((windows[i] for i in nearest if not np.isnan(windows[i]).all()), windows[0])


def _fitted(spectrum: np.ndarray, brightness: float) -> Correlated:
    spectrum = spectrum[ORDER > 1]
    candidates, powers = _candidates()
    errors = np.log(spectrum + 1e-9 * spectrum.mean() + 1e-300) - powers
    best = int(errors.var(1).argmin())
    return Correlated(candidates[best], float(spectrum.sum() / np.exp(powers[best]).sum()), brightness)


@cache
def _candidates() -> tuple[list[Correlation], np.ndarray]:
    candidates = [Correlation((down, across), white) for down, across, white in product(WIDTHS, WIDTHS, WHITE_SHARES)]
    return candidates, np.log([candidate.block_power()[ORDER > 1] for candidate in candidates])


def _blocks(planes: np.ndarray) -> np.ndarray:
    """Spread evenly over the planes, and overlapping if those are small."""
    planes = planes.reshape(-1, *planes.shape[-2:])
    if min(planes.shape[1:]) < BLOCK:
        return np.empty((0, BLOCK, BLOCK))
    stride = max(2, int(np.sqrt(planes.size / MOST_BLOCKS))) | 1  # odd, to meet a JPEG's grid in every phase
    stride = min(stride, (min(planes.shape[1:]) // 4) | 1)
    planes = planes[:: max(1, planes.size // (stride**2 * MOST_BLOCKS))]
    windows = np.lib.stride_tricks.sliding_window_view(planes, (BLOCK, BLOCK), axis=(1, 2))
    return windows[:, ::stride, ::stride].reshape(-1, BLOCK, BLOCK).astype(np.float64)


def _power(blocks: np.ndarray) -> np.ndarray:
    return dctn(blocks, axes=(1, 2), norm="ortho") ** 2


def _by_calm(blocks: np.ndarray) -> np.ndarray | None:
    """The usable blocks' numbers from the calmest on, as each half of the coefficients has it."""
    if len(blocks) < FEWEST_BLOCKS or not np.isfinite(blocks).any():
        return None
    # Padding and saturation carry no noise.
    usable = np.flatnonzero((np.ptp(blocks, axis=(1, 2)) > 0) & ((blocks == np.nanmax(blocks)).sum((1, 2)) <= 2))
    if len(usable) < FEWEST_BLOCKS:
        return None
    power = _power(blocks[usable])
    return np.stack([usable[power[:, half & (ORDER > 0) & ~FINEST].sum(1).argsort()] for half in (HALF, ~HALF)])


def _shares(order: np.ndarray) -> list[np.ndarray]:
    return np.split(order, [round(share * order.shape[1]) for share in (CALMEST, CALM)], axis=1)[:2]


def _spectrum(blocks: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """The mean power of each coefficient, over the blocks that the other half chose, less the odd rough one."""
    halves = []
    for numbers, measured in zip(chosen, (~HALF, HALF), strict=True):
        power = _power(blocks[numbers])
        sizes = power[:, measured & (ORDER > 1)].mean(1)
        halves.append(power[sizes <= 4 * np.median(sizes)].mean(0) * measured)
    return halves[0] + halves[1]
