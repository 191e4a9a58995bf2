"""Patterns that a detector adds to the scene: an offset for each column, and the sinusoid of an interference.

A pattern is told from the scene's own stripes by being the same all over the frame, whatever lies under it, and by
being small beside the rest of the scene. Columns' offsets are also independent of one another, which bars are not.
"""

from itertools import product, starmap, takewhile

import numpy as np
import scipy
from scipy import fft, ndimage

from recon.regions import middle

SHORTEST = 32  # pixels a side: fewer cannot tell a pattern from the scene
SCREENED_ROWS, SAMPLES, WINDOW = 96, 20_000, 256  # enough to tell whether there is a pattern, and quickly
NOISE_SHARE, RANGE_SHARE = 0.25, 0.003  # a weaker pattern changes nothing that could be seen
LARGEST_SHARE = 0.2  # of the range of all else: a stronger pattern is the scene
FAR_ABOVE = (0, 0.15), (2.5, 6.0)  # at these shares of the finest frequency, so many times the offsets' power
CHANCE = 4.0  # standard errors
PEAK, LONGEST_WAVE = 60.0, 6  # a wave's power over that of the frequencies around it; its fewest periods in the frame
MODULATED = 8.0  # the same for the scene's detail, which chance exceeds once in 3,000 times
MOST_WAVES, BLOCKS, EVEN = 4, 4, 0.3  # a wave differs by that share of itself, at most, among so many blocks a side


def column_offsets(plane: np.ndarray, is_blurred: bool = False) -> np.ndarray | None:
    """Of a plane with NaN at its missing pixels; None if it has none that matter.

    A scene that `is_blurred` cannot have columns that are independent of their neighbours, however strong they are.
    """
    if min(plane.shape) < SHORTEST:
        return None
    upper, lower = map(_medians, np.array_split(np.diff(_some_rows(plane)), 2))
    agreement = np.sign(np.diff(upper) * np.diff(lower))
    is_common = agreement.sum() > CHANCE * np.sqrt(np.count_nonzero(agreement) + 1)
    if not is_common or _size((upper + lower) / 2) < _least_visible(plane):
        return None
    steps = np.diff(plane)
    common = _medians(steps)
    for _ in range(3):  # the calmest places tell the most
        squares = np.nan_to_num(steps - common) ** 2
        local = ndimage.uniform_filter(squares, (5, 7), output=np.float64).clip(0)
        weights = np.isfinite(steps) / (local + 0.1 * np.median(local) + 1e-4 * local.mean() + 1e-300)
        weights /= 1 + squares / (4 * local + 1e-300)
        common = (weights * np.nan_to_num(steps)).sum(0) / np.maximum(weights.sum(0), 1e-300)
    spectrum, size = fft.dct(np.cumsum([0, *common]), norm="ortho"), _size(common)
    if _size_where_calm(plane) < size / 2:
        return None
    # A Wiener filter: what rises far above the offsets' own flat spectrum is the scene's.
    power = ndimage.uniform_filter1d(np.r_[spectrum[1], spectrum[1:]] ** 2, 7, mode="mirror")
    spectrum[0] = 0
    usual = size**2 * np.interp(np.linspace(0, 1, len(power)), *FAR_ABOVE)
    offsets = fft.idct(spectrum * np.minimum(1, usual / (power + 1e-300)), norm="ortho")
    return offsets if _matters(size, plane - offsets, np.inf if is_blurred else LARGEST_SHARE) else None


def row_offsets(plane: np.ndarray, is_blurred: bool = False) -> np.ndarray | None:
    """Likewise, as a column."""
    return None if (offsets := column_offsets(plane.T, is_blurred)) is None else offsets[:, None]


def _medians(values: np.ndarray) -> np.ndarray:
    """Of each column's known values, and 0 where it has none."""
    ordered, counts = np.sort(values, 0), np.isfinite(values).sum(0)
    middles = np.take_along_axis(ordered, np.stack([(counts - 1) // 2, counts // 2]).clip(0), 0)
    return np.nan_to_num(middles.mean(0, dtype=np.float64))


def _some_rows(plane: np.ndarray) -> np.ndarray:
    return plane[:: max(1, len(plane) // SCREENED_ROWS)]


def _size(steps: np.ndarray) -> float:
    """Of independent offsets with these differences. An edge fills every frequency but few columns, and a grating
    every column but few frequencies."""
    finest = fft.dct(np.cumsum([0, *steps]), norm="ortho")[len(steps) // 2 :]
    return float(min(np.median(np.abs(finest)), np.median(np.abs(np.diff(steps))) / 6**0.5) / 0.6745)


def _size_where_calm(plane: np.ndarray) -> float:
    """The same, by the calmest quarter of the columns. A detector leaves its pattern there, and text does not."""
    bends = np.diff(_some_rows(plane), 2)
    bends = bends[:, np.isfinite(bends).any(0)]
    common = _medians(bends)
    scatter = _medians(np.abs(bends - common))
    return float(np.median(np.abs(common[scatter <= np.quantile(scatter, 0.25)])) / (0.6745 * 6**0.5))


def _sample(plane: np.ndarray) -> np.ndarray:
    return plane[:, :: max(1, plane.size // SAMPLES)]


def _noise(plane: np.ndarray) -> float:
    """Its standard deviation, from the bends down the columns; infinite if there are none."""
    bends = np.abs(np.diff(_sample(plane), 2, 0))
    return float(np.median(bends[known]) / (0.6745 * 6**0.5)) if (known := np.isfinite(bends)).any() else np.inf


def _least_visible(plane: np.ndarray) -> float:
    """The root mean square of the weakest pattern that is worth removing."""
    if np.isinf(noise := _noise(plane)):
        return np.inf
    return float(max(NOISE_SHARE * noise, RANGE_SHARE * np.ptp(np.nanquantile(_sample(plane), [0.01, 0.99]))))


def _matters(size: float, rest: np.ndarray, largest: float = LARGEST_SHARE, noise: float = 0.0) -> bool:
    """Whether a pattern of this root mean square is worth removing, and leaves a scene behind, beyond that `noise`."""
    smooth = ndimage.uniform_filter(np.nan_to_num(rest, nan=float(np.nanmedian(rest))), 3)
    variance = float(smooth.var(dtype=np.float64))
    scene_share = max(variance - (noise / 3) ** 2, 0) / (variance or 1)
    return bool(_least_visible(rest) < size < largest * (np.ptp(smooth) * scene_share**0.5 + 1e-300))


def interference(plane: np.ndarray, is_blurred: bool = False) -> np.ndarray | None:
    """The sum of the plane waves that lie over all of a plane, blurred or not; None if none matter."""
    if min(plane.shape) < SHORTEST or np.isfinite(middle(plane, WINDOW)).mean() < 0.5:
        return None
    rest, waves = plane, list[np.ndarray]()
    for _ in range(MOST_WAVES):
        if (frequency := _strongest_wave(rest)) is None or (wave := _even_wave(rest, frequency)) is None:
            break
        if _shapes_the_detail(left := rest - wave, frequency):
            break
        rest, waves = left, [*waves, wave]
    # Each is held against what all of them leave. If that is only noise, they were the scene: fringes, or a lattice.
    added = list(takewhile(lambda wave: _matters(float(wave.std()), rest, noise=_noise(rest)), waves))
    return np.sum(added, 0) if added else None


def _tapered(plane: np.ndarray) -> np.ndarray:
    taper = np.outer(*(np.hanning(n + 2)[1:-1] for n in plane.shape))
    detail = np.nan_to_num(plane - np.nanmean(plane))
    return (taper * detail / (np.abs(detail).max() or 1)).astype(np.float32)


def _powers(window: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """At each frequency, and the usual one around it."""
    power = np.abs(fft.fft2(window)) ** 2
    return power, np.exp(ndimage.uniform_filter(np.log(power + 1e-9 * power.mean() + 1e-30), 11, mode="wrap") + 0.58)


def _shapes_the_detail(rest: np.ndarray, frequency: np.ndarray) -> bool:
    """Whether the scene's detail comes and goes with the wave, as it does with lines of text or rows of cells."""
    window = np.nan_to_num(middle(rest, WINDOW), nan=float(np.nanmedian(rest)))
    detail = ndimage.gaussian_filter(window, 0.7) - ndimage.gaussian_filter(window, 2)
    power, around = _powers(_tapered(np.abs(detail)))
    place = tuple(np.rint(frequency * window.shape).astype(int))
    return bool(power[place] > MODULATED * around[place])


def _strongest_wave(plane: np.ndarray) -> np.ndarray | None:
    """Its frequency down and across, in cycles a pixel."""
    window = _tapered(middle(plane, WINDOW))
    power, around = _powers(window)
    down, across = np.ix_(*(fft.fftfreq(n, 1 / n) for n in window.shape))
    power[(power < PEAK * around) | (np.hypot(down, across) < LONGEST_WAVE)] = 0
    if not power.any():
        return None
    frequency = np.array(np.unravel_index(power.argmax(), power.shape)) / window.shape
    for part in [window, _tapered(plane)] if window.size < plane.size else [window]:
        frequency = _refined(part, frequency)
    return frequency - frequency.round()


def _refined(tapered: np.ndarray, frequency: np.ndarray) -> np.ndarray:
    def weakness(cycles: np.ndarray) -> float:
        down, across = (np.exp(2j * np.pi * k / n * np.arange(n)) for k, n in zip(cycles, tapered.shape, strict=True))
        return -abs((down.real @ tapered + 1j * (down.imag @ tapered)) @ across)

    simplex = frequency * tapered.shape + np.array([[0, 0], [0.4, 0], [0, 0.4]])
    options = {"initial_simplex": simplex, "xatol": 1e-3, "fatol": np.inf}
    return scipy.optimize.minimize(weakness, simplex[0], method="Nelder-Mead", options=options).x / tapered.shape


def _even_wave(plane: np.ndarray, frequency: np.ndarray) -> np.ndarray | None:
    """The wave of that frequency, if every part of the plane shows the same."""
    down, across = (np.exp(2j * np.pi * f * np.arange(n)) for f, n in zip(frequency, plane.shape, strict=True))
    wave, fits = np.outer(down, across), []
    for block in starmap(np.ix_, product(*(np.array_split(np.arange(n), BLOCKS) for n in plane.shape))):
        if np.isfinite(values := plane[block]).mean() > 0.5:
            taper = np.sqrt(np.outer(*(np.hanning(n + 2)[1:-1] for n in values.shape))) * np.isfinite(values)
            ramps = np.indices(values.shape) / max(values.shape)
            causes = np.stack([wave[block].real, wave[block].imag, np.ones(values.shape), *ramps]) * taper
            fits.append(np.linalg.lstsq(causes.reshape(5, -1).T, (taper * np.nan_to_num(values)).ravel(), 1e-2)[0][:2])
    if len(fits) < BLOCKS:
        return None
    usual = np.median(fits, 0)
    strays = np.linalg.norm(np.array(fits) - usual, axis=1)
    if np.quantile(strays, 0.85) > EVEN * np.linalg.norm(usual):
        return None
    return usual[0] * wave.real + usual[1] * wave.imag


# In the order in which they are subtracted: a sinusoid along an axis would pass for offsets, and be fitted worse.
PATTERNS = {"sinusoid": interference, "columns": column_offsets, "rows": row_offsets}
