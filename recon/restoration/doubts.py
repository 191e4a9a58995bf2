"""Whether a result, sent through the physics again, explains the data. Each check gives a sentence if it does not."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft, ndimage

from recon.restoration.noise import Noise
from recon.restoration.units import Levels
from recon.restoration.windows import central, spread

MODEL_ERROR = 0.005  # of the data's range: no real instrument is modelled better
PSF_ERROR = 0.15  # of what a measured PSF passes in a band
MOST_MISFIT, LEAST_MISFIT = 1.5, 0.5  # times the noise
MOST_STRUCTURE = 1.55  # times the noise's power, in any band of frequencies
MOST_DRIFT = 0.02
RINGING_DEPTH, RINGING_SHARE = 0.1, 0.005  # of the data's range, and of the pixels
CHANCE = 4.0  # standard errors
MOST_PLANES, LARGEST_WINDOW = 6, 1024
FEWEST_FREQUENCIES = 16
BLOCK, FEWEST_BLOCKS = 6, 100
WEAK_NOISE = 0.015  # of the data's range
NO_NOISE, LITTLE_NOISE = 0.02, 0.1  # shares of the blocks
WEAKEST = 0.25  # of a band's frequencies: those that the kernel passes least are judged on their own too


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
        chosen = spread(np.flatnonzero([not np.isnan(plane).all() for plane in data]), MOST_PLANES)
        rows, columns = central(data.shape[1:], LARGEST_WINDOW)
        rows, columns = (slice(None),) * 2 if np.isnan(data[chosen, rows, columns]).all() else (rows, columns)
        return data[chosen, rows, columns], fit[chosen, rows, columns]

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
    def noisy_share(self) -> float:
        """Of a denoised image's blocks, those in which noise shows: most of their finest detail was removed.

        A clean drawing or texture has none, and what a denoiser takes from it is its own detail. Strong noise needs
        no such proof, and counts as showing everywhere.
        """
        data, fit = self._planes
        data, shape = np.where(np.isnan(data), fit, data), [n // BLOCK for n in fit.shape[1:]]

        def power(planes: np.ndarray) -> np.ndarray:
            squares = planes[:, : shape[0] * BLOCK, : shape[1] * BLOCK].astype(np.float64) ** 2
            return squares.reshape(-1, shape[0], BLOCK, shape[1], BLOCK).mean((2, 4))

        removed = power(data - fit)
        if removed.size < FEWEST_BLOCKS or not 0 < removed.mean() < (WEAK_NOISE * np.ptp(data)) ** 2:
            return 1.0
        before, after = (power(a - ndimage.uniform_filter(a, 3, axes=(1, 2))) for a in (data, fit))
        return float(np.mean((after < before / 2) & (removed > removed.mean() / 4)))


def _spectrum(planes: np.ndarray) -> np.ndarray:
    return (np.abs(fft.rfft2(planes.astype(np.float32))) ** 2).sum(0)


def blur_doubts(seen: Comparison, *, stops_early: bool) -> list[str]:
    advice = "Check the PSF and its pixel size (psf_sampling), or rank several, as in psf=a.tif,gaussian:1,gaussian:2."
    advice += " This method may also have stopped too soon: name it, and raise method.steps." * stops_early
    doubts = []
    if seen.structure > MOST_STRUCTURE and seen.structure > 1.2 * seen.misfit**2:
        coarse = " Or the noise, which is coarse here, was underestimated: try strength=2." * bool(
            seen.noise.correlation
        )
        doubts.append(
            f"The data has detail that this PSF cannot have let through ({seen.structure:.1f} times the noise's power "
            f"is left in one band), so it is likely too wide, or not this image's. {advice}{coarse}"
        )
    if seen.ringing > RINGING_SHARE:
        doubts.append(
            f"The result rings: {seen.ringing:.1%} of it lies far below the data's range. The PSF is likely too wide, "
            "or the noise understated. Try a narrower psf, or strength=2."
        )
    return doubts


def noise_doubts(seen: Comparison, *, is_stated: bool) -> list[str]:
    if seen.misfit > MOST_MISFIT:
        return [
            f"What the result leaves of the data is {seen.misfit:.1f} times the noise, so the noise is likely "
            "understated, the smoothing too strong, or the physics wrong. Try a larger noise.sigma or noise.gain, "
            "a lower strength, or another psf."
        ]
    if is_stated and seen.kernel is not None and 0 < (share := _plain_misfit(seen)) < LEAST_MISFIT:
        return [
            f"What the result leaves of the data is only {share:.2f} times the stated noise, which is likely too "
            "high, and costs detail. Lower noise.sigma or noise.gain, or leave them out."
        ]
    return []


def _plain_misfit(seen: Comparison) -> float:
    has_noise = seen.noise.deviation(seen.levels.mean) > 2 * MODEL_ERROR * (seen.levels.bright - seen.levels.dark)
    return seen.misfit if has_noise and (seen.noise.gain or 0) < seen.levels.mean - seen.noise.offset else 0.0


def flux_doubts(seen: Comparison) -> list[str]:
    if abs(seen.drift) <= MOST_DRIFT:
        return []
    return [
        f"The result has {abs(seen.drift):.0%} {'more' if seen.drift > 0 else 'less'} light than the data, so do not "
        "measure brightness in it. Check noise.offset, and that keep_brightness is true."
    ]


def texture_doubts(seen: Comparison) -> list[str]:
    if seen.noisy_share >= LITTLE_NOISE:
        return []
    return [
        f"Noise shows in only {seen.noisy_share:.0%} of the image, so what was removed may be the scene's own texture. "
        "Look at the residual with preview=true, or give noise.sigma."
    ]
