"""Whether a result, sent through the physics again, explains the data. Each check gives a note if it does not."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import fft, ndimage

from recon.estimation.noise import WEAK_NOISE, Noise
from recon.measurement.units import Levels
from recon.notes import Note
from recon.regions import evenly_spaced, middle, placed

MODEL_ERROR = 0.005  # of the data's range: no real instrument is modelled better
PSF_ERROR = 0.15  # of what a measured PSF passes in a band
# Right settings stay within these, and clearly wrong ones do not (benchmarks/doubts.py).
MOST_MISFIT, LEAST_MISFIT = 1.5, 0.5  # times the noise
MOST_STRUCTURE = 1.55  # times the noise's power, in any band of frequencies
MOST_DRIFT = 0.02  # of the light
RINGING_DEPTH, RINGING_SHARE = 0.1, 0.005  # of the data's range, and of the pixels
CHANCE = 4.0  # standard errors, which hardly one image in 10,000 exceeds
MOST_PLANES, LARGEST_WINDOW = 6, 1024  # more would only cost time
FEWEST_FREQUENCIES = 16  # in a band, or its mean is too unsteady
WEAKEST = 0.25  # of a band's frequencies: those that the kernel passes least are judged apart too
PART_SIDES = (40, 256)  # pixels, least and most
EVEN_FIT, LIKE_DETAIL = 1.0, 0.5  # of the noise's power, and of the detail in the part that fits worst
BLOCK, FEWEST_BLOCKS = 6, 100  # small enough to fit between a drawing's strokes
NO_NOISE, LITTLE_NOISE = 0.02, 0.1  # shares of the blocks: for leaving the image as it came, and for a doubt


@dataclass(frozen=True)
class Comparison:
    """One channel's arrays in linear light. `data` is NaN where it was not measured."""

    data: np.ndarray
    fit: np.ndarray
    image: np.ndarray
    noise: Noise
    levels: Levels
    kernel: np.ndarray | None

    @cached_property
    def _planes(self) -> tuple[np.ndarray, np.ndarray]:
        """The middles of a few planes of the data and of the fit."""
        data, fit = (a.reshape(-1, *a.shape[-2:]) for a in (self.data, self.fit))
        chosen = evenly_spaced([i for i, plane in enumerate(data) if not np.isnan(plane).all()], MOST_PLANES)
        data_part, fit_part = (middle(planes, LARGEST_WINDOW)[chosen] for planes in (data, fit))
        return (data[chosen], fit[chosen]) if np.isnan(data_part).all() else (data_part, fit_part)

    @property
    def _range(self) -> float:
        return self.levels.bright - self.levels.dark

    @cached_property
    def _deviation(self) -> np.ndarray:
        """Of the noise and the model's error together, at each pixel."""
        fit, noise = self._planes[1], self.noise
        # A fit of less than a photon is too unsure to divide by.
        photons = 0 if noise.gain is None else noise.gain * np.maximum(fit - noise.offset, noise.gain / 2)
        floor = (MODEL_ERROR * (self._range + np.abs(fit - self.levels.dark))) ** 2
        return np.sqrt(np.maximum(noise.sigma**2 + photons + floor, 1e-36))

    @cached_property
    def misfit(self) -> float:
        """The residual's size, over the expected one."""
        data, fit = self._planes
        return float(np.sqrt(np.nanmean(((data - fit) / self._deviation) ** 2)))

    @cached_property
    def structure(self) -> float:
        """The residual's power over the expected one, in the band of frequencies where that is surely largest."""
        data, fit = self._planes
        shape, measured = data.shape[1:], np.isfinite(data)
        power = _spectrum(np.nan_to_num((data - fit) / self._deviation)) / measured.sum()
        # Tapered, or the frame's own edges would count as detail.
        taper = np.outer(*(np.hanning(n + 2)[1:-1] for n in shape)) * measured.any((1, 2), keepdims=True)
        detail = taper * (fit - fit.mean((1, 2), keepdims=True)) / np.sqrt(np.mean(self._deviation**2))
        slack = PSF_ERROR**2 * _spectrum(detail) / (taper**2).sum()
        if self.noise.correlation is not None:
            power = power / np.maximum(self.noise.correlation.spectrum(shape)[:, : power.shape[1]], 1)
        radius = np.hypot(fft.fftfreq(shape[0])[:, None], fft.rfftfreq(shape[1]))
        bands = np.floor(-2 * np.log2(np.maximum(radius, 1e-9))).astype(np.int8)
        kernel = np.ones((1, 1)) if self.kernel is None else self.kernel.reshape(-1, *self.kernel.shape[-2:]).sum(0)
        passed, largest = np.abs(fft.rfft2(kernel.astype(np.float32), shape)), 0.0
        for band in np.flatnonzero(np.bincount(bands.ravel()) >= FEWEST_FREQUENCIES):
            powers, gains = power[bands == band] / (1 + slack[bands == band].mean()), passed[bands == band]
            for group in (powers, powers[gains <= np.quantile(gains, WEAKEST)]):
                largest = max(largest, float(group.mean() / (1 + CHANCE / np.sqrt(len(group)))))
        return largest

    @cached_property
    def unevenness(self) -> tuple[float, int]:
        """The largest `structure` in a ninth of the field, and which ninth has it.

        It is 0 unless that one fails, most others fit, and some of those have as much to show: a wrong PSF fails
        wherever there is detail, and one that varies only where it is too wide.
        """
        shape = self.data.shape[-2:]
        if min(shape) < 3 * PART_SIDES[0]:
            return 0.0, 0
        sides, parts = [min(n // 3, PART_SIDES[1]) for n in shape], {}
        for number, place in enumerate(np.ndindex(3, 3)):
            region = placed(shape, sides, np.array(place) / 2)
            if np.isfinite(data := region.cut(self.data)).mean() > 0.5:
                parts[number] = replace(self, data=data, fit=region.cut(self.fit))
        if not any(part.structure > MOST_STRUCTURE for part in parts.values()):
            return 0.0, 0
        worst = max(parts, key=lambda number: parts[number].structure)
        fitting = [part for part in parts.values() if part.structure < EVEN_FIT]
        is_local = len(fitting) > 4 and max(part._detail for part in fitting) > LIKE_DETAIL * parts[worst]._detail
        return parts[worst].structure * is_local, worst

    @property
    def _detail(self) -> float:
        """The power of the fit's edges, at a scale that most blurs leave."""
        return float(
            np.mean(np.square(np.gradient(ndimage.gaussian_filter(self._planes[1], 3, axes=(1, 2)), axis=(1, 2))))
        )

    @cached_property
    def drift(self) -> float:
        """The fit's excess of light over the data's, as a share of it; 0 where chance could explain that."""
        data, fit = self._planes
        excess = (fit - data)[np.isfinite(data)]
        light = float(np.nanmean(np.abs(data - self.noise.offset)))
        is_sure = abs(excess.mean()) > CHANCE * excess.std() / np.sqrt(len(excess))
        return float(excess.mean()) / light if is_sure and light else 0.0

    @cached_property
    def ringing(self) -> float:
        """The share of the result that lies far below both black and the data, or a whole range below the data."""
        low, reach = float(np.nanmin(self.data)), self._range
        return float(np.mean(self.image < max(min(low, 0) - RINGING_DEPTH * reach, low - reach))) if reach else 0.0

    @cached_property
    def has_weak_residual(self) -> bool:
        data, fit = self._planes
        return bool(0 < np.nanmean((data - fit) ** 2) < (WEAK_NOISE * (np.nanmax(data) - np.nanmin(data))) ** 2)

    @cached_property
    def noisy_share(self) -> float:
        """Of a denoised image's blocks, those in which noise shows: most of their finest detail was removed.

        A clean drawing or texture has none, and what a denoiser takes from it is its own detail. Strong noise needs
        no such proof, and counts as showing everywhere.
        """
        data, fit = self._planes
        data, shape = np.where(np.isnan(data), fit, data), [n // BLOCK for n in fit.shape[1:]]

        def power(planes: np.ndarray) -> np.ndarray:
            squares = planes[:, : shape[0] * BLOCK, : shape[1] * BLOCK].astype(np.float64) ** 2
            return squares.reshape(len(planes), shape[0], BLOCK, shape[1], BLOCK).mean((2, 4))

        removed = power(data - fit)
        if removed.size < FEWEST_BLOCKS or not self.has_weak_residual:
            return 1.0
        before, after = (power(a - ndimage.uniform_filter(a, 3, axes=(1, 2))) for a in (data, fit))
        return float(np.mean((after < before / 2) & (removed > removed.mean() / 4)))


def _spectrum(planes: np.ndarray) -> np.ndarray:
    return (np.abs(fft.rfft2(planes.astype(np.float32))) ** 2).sum(0)


def blur_doubts(seen: Comparison, *, stops_early: bool, may_vary: bool) -> list[Note]:
    doubts = []
    if may_vary and not stops_early and seen.unevenness[0]:
        power, (row, column) = seen.unevenness[0], divmod(seen.unevenness[1], 3)
        doubts.append(Note("blur_varies", {"power": power, "row": row, "column": column}))
    if seen.structure > MOST_STRUCTURE and seen.structure > 1.2 * seen.misfit**2:  # not merely too much of all bands
        values = {"power": seen.structure, "stops_early": stops_early, "is_coarse": seen.noise.is_coarse}
        doubts.append(Note("detail_beyond_psf", values))
    return doubts + [Note("ringing", {"share": seen.ringing})] * (seen.ringing > RINGING_SHARE)


def noise_doubts(seen: Comparison, *, is_stated: bool) -> list[Note]:
    if seen.misfit > MOST_MISFIT:
        return [Note("large_misfit", {"misfit": seen.misfit})]
    noise, levels = seen.noise, seen.levels
    has_noise = noise.deviation(levels.mean) > 2 * MODEL_ERROR * (levels.bright - levels.dark)
    can_tell = is_stated and seen.kernel is not None and has_noise and (noise.gain or 0) < levels.mean - noise.offset
    return [Note("small_misfit", {"misfit": seen.misfit})] if can_tell and 0 < seen.misfit < LEAST_MISFIT else []


def flux_doubts(seen: Comparison) -> list[Note]:
    return [Note("flux", {"excess": seen.drift})] * (abs(seen.drift) > MOST_DRIFT)


def texture_doubts(seen: Comparison) -> list[Note]:
    if seen.noisy_share < LITTLE_NOISE:
        return [Note("texture", {"share": seen.noisy_share})]
    # In colour, the brightness and the hues tell a camera's coarse noise from the scene's grain.
    is_coarse = seen.noise.correlation is not None and seen.data.shape[1] == 1
    return [Note("texture.coarse")] * (is_coarse and seen.has_weak_residual)
