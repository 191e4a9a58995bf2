"""The noise of an image: its model, from what the user stated and what the image shows."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np
import torch
from deepinv import physics

from recon.errors import ReconError, require_number
from recon.estimation.correlation import (
    Correlated,
    Correlation,
    Denoise,
    between_colours,
    central_window,
    measure_correlation,
)
from recon.estimation.noise_curve import Curve, fitted_line, is_signal_dependent, noise_curve
from recon.estimation.rician import rician_sigma
from recon.physics import GaussianLevels, PoissonLevels, RicianLevels, SpeckleLevels

Auto = float | Literal["auto"]
Model = Literal["auto", "gaussian", "poisson", "rician", "speckle"]
MODELS: dict[type, Model] = {GaussianLevels: "gaussian", PoissonLevels: "poisson", RicianLevels: "rician"}

LEAST_EXCESS = 1.5  # of the variance of correlated noise, over the estimate for white
LEAST_REMOVED = 0.6  # of the estimated σ, by a blind denoiser; the rest of a true σ is left in the picture's texture
MOST_REMOVED = 1.25
WEAK_NOISE = 0.015  # of the data's range: no denoiser takes so much from a clean image
MOST_SKEW = 0.25  # the logarithm of speckle has 0.5 to 1.1, and noise that is clipped here and there under 0.2
NEGLIGIBLE = 0.2  # an intercept below this share of the typical variance is taken for zero


class Noise(NamedTuple):
    """A noise model in the file's units. `gain` is None for Gaussian noise."""

    sigma: float = 0.0
    gain: float | None = None
    offset: float = 0.0
    correlation: Correlation | None = None

    def describe(self) -> dict[str, float | str]:
        levels: dict[str, float | str] = {"model": "gaussian", "sigma": self.sigma}
        if self.gain is not None:
            levels = {"model": "poisson", "gain": self.gain, "offset": self.offset}
            levels |= {"model": "poisson_gaussian", "sigma": self.sigma} if self.sigma else {}
        neighbours = self.correlation.neighbours if self.correlation else 0
        return levels | ({"correlation": round(neighbours, 2)} if neighbours else {})

    @property
    def is_coarse(self) -> bool:
        """Whether neighbouring pixels share it, and not just the colours of one pixel."""
        return self.correlation is not None and self.correlation.neighbours > 0

    def with_variance_times(self, factor: float) -> "Noise":
        return self._replace(sigma=self.sigma * factor**0.5, gain=self.gain and self.gain * factor)

    def at_least(self, rounding: float) -> "Noise":
        """With no less than the deviation `rounding` everywhere. Whole photons were not rounded."""
        is_counted = self.gain is not None and self.gain > rounding
        return self if is_counted else self._replace(sigma=max(self.sigma, rounding))

    def as_white(self, kernel: np.ndarray | None) -> "Noise":
        """The white noise that a method should allow for in its place, when it undoes `kernel`."""
        return (
            self
            if self.correlation is None
            else self.with_variance_times(self.correlation.white_equivalent(kernel))._replace(correlation=None)
        )

    def deviation(self, brightness: float) -> float:
        return float(np.sqrt(self.sigma**2 + (self.gain or 0) * max(brightness - self.offset, 0)))


@dataclass(frozen=True)
class NoiseRequest:
    """What the user said of the noise."""

    model: Model = "auto"
    sigma: Auto = "auto"
    gain: Auto = "auto"
    offset: Auto = "auto"

    def __post_init__(self) -> None:
        for key, zero in (("sigma", True), ("gain", False), ("offset", True)):
            if getattr(self, key) != "auto":
                require_number(f"noise.{key}", getattr(self, key), zero=zero)

    @classmethod
    def of(cls, noise: object) -> "NoiseRequest":
        """What a noise config or model states of real data. A range states nothing, so that level is estimated."""
        if noise is None or isinstance(noise, NoiseRequest):
            return noise or cls()
        if isinstance(noise, physics.GaussianNoise | physics.PoissonNoise | physics.PoissonGaussianNoise):
            levels = {key: torch.as_tensor(getattr(noise, key, 0)).unique() for key in ("sigma", "gain", "offset")}
            if any(len(level) > 1 for level in levels.values()):
                raise ReconError("This noise has a level for each sample. Give one for the image.")
            sigma, gain, offset = map(float, levels.values())
            return cls("poisson", sigma, gain, offset) if gain else cls("gaussian", sigma or "auto")
        if isinstance(noise, SpeckleLevels):
            if noise != SpeckleLevels():
                raise ReconError("A file's speckle is judged from the image. Give noise=speckle with no further key.")
            return cls("speckle")
        if isinstance(noise, int | float):
            raise ReconError(f"noise names a kind of noise. For a level, give noise.sigma={noise}.")
        if not isinstance(noise, tuple(MODELS)):
            raise ReconError(
                "This noise can only be simulated. Use noise=auto, gaussian, poisson, poisson_gaussian, rician "
                "or speckle."
            )
        given = {key: getattr(noise, key) for key in ("sigma", "gain", "offset") if hasattr(noise, key)}
        stated: dict[str, Any] = {key: "auto" if isinstance(v, list | tuple) else v for key, v in given.items()}
        return cls(next(name for kind, name in MODELS.items() if isinstance(noise, kind)), **stated)

    @property
    def leaves_model_open(self) -> bool:
        """Whether nothing speaks for or against photon noise."""
        return self.model in ("auto", "speckle") and (self.gain, self.offset) == ("auto", "auto")

    @property
    def is_unstated(self) -> bool:
        """Whether nothing at all was stated."""
        return self == NoiseRequest()

    def resolve(self, planes: np.ndarray, denoise: Denoise | None = None) -> Noise:
        """The noise of (…, height, width) pixels, with NaN where they are missing. A stated level is taken as white.

        `denoise` is a blind denoiser, for images in which correlated noise cannot be told from texture without one.
        """
        return self.given(Survey(planes, denoise))

    def given(self, survey: "Survey") -> Noise:
        noise = self._if_white(survey)
        found = survey.correlated if self.is_estimated else None
        if (
            found is None
            or not (seen := noise.deviation(found.brightness) ** 2)
            or found.variance < LEAST_EXCESS * seen
        ):
            return noise
        # The finest frequencies, by which white noise is measured, hold only part of this one.
        return noise.with_variance_times(found.variance / seen)._replace(correlation=found.correlation)

    @property
    def is_estimated(self) -> bool:
        return self.gain == "auto" and (self.sigma == "auto" or (self.model == "poisson" and not self.sigma))

    def _if_white(self, survey: "Survey") -> Noise:
        sigma, gain, offset = (None if v == "auto" else float(v) for v in (self.sigma, self.gain, self.offset))
        model = "auto" if self.model == "speckle" else self.model  # its variance rises with the light, or is even
        if model == "auto" and (gain, offset, sigma) != (None, None, None):
            model = "gaussian" if gain is None and offset is None else "poisson"
        if model in ("gaussian", "rician") and sigma is not None:
            return Noise(sigma)
        if model == "poisson" and sigma is not None and gain is not None and offset is not None:
            return Noise(sigma, gain, offset)
        curve = survey.curve
        if curve is None and gain is not None:
            return Noise(sigma or 0.0, gain, offset or 0.0)
        if curve is None and model != "poisson" and (sigma := _sigma_between_holes(survey.planes)) is not None:
            return Noise(sigma)
        if curve is None:
            raise ReconError(
                "The image is too small, or too much is missing, to estimate its noise. Give noise.sigma or noise.gain."
            )
        if model == "rician":
            return Noise(rician_sigma(curve.brightness, curve.variance))
        if model == "auto" and curve.of_objects is not None:
            return _photon_noise(curve.of_objects, sigma, gain, offset)
        if model != "poisson" and not is_signal_dependent(curve):
            return Noise(float(np.sqrt(_typical(curve.variance, curve.blocks))))
        if model == "gaussian":
            return Noise(float(np.sqrt(np.average(curve.variance, weights=curve.blocks))))
        return _photon_noise(curve, sigma, gain, offset)


def is_surely_white(images: np.ndarray, noise: Noise, denoise: Denoise) -> bool:
    """Whether (item, sample, height, width) pixels have even, white noise of the estimated level, in each colour apart.

    A blind denoiser must find about as much: less shows that the estimate took strokes for noise, and more that the
    noise is uneven. And what it finds must not be skewed, as the logarithm of speckle is.
    """
    if noise.gain is not None or noise.correlation is not None or between_colours(images):
        return False
    window = central_window(images)
    removed = window - denoise(np.nan_to_num(window, nan=float(np.nanmean(images))))
    removed = removed[np.isfinite(removed)]
    if not (len(removed) and removed.std() > LEAST_REMOVED * noise.sigma > 0):
        return False
    if removed.std() > max(MOST_REMOVED * noise.sigma, WEAK_NOISE * (np.nanmax(window) - np.nanmin(window))):
        return False
    scores = ((removed - removed.mean()) / removed.std()).clip(-4, 4)
    return bool(abs(np.mean(scores**3)) < MOST_SKEW + 3 * np.sqrt(6 / len(scores)))


@dataclass(frozen=True)
class Survey:
    """Measurements of an image's noise, each made once and only if it is asked for."""

    planes: np.ndarray
    denoise: Denoise | None

    @cached_property
    def curve(self) -> Curve | None:
        return noise_curve(self.planes)

    @cached_property
    def correlated(self) -> Correlated | None:
        return measure_correlation(self.planes, self.denoise)


def _sigma_between_holes(planes: np.ndarray) -> float | None:
    """From second differences along rows, where no block is whole. Texture makes it read high."""
    bends = np.abs(np.diff(planes, 2, axis=-1))
    bends = bends[np.isfinite(bends)]
    return float(np.median(bends)) / (0.6745 * 6**0.5) if len(bends) >= 100 else None


def _typical(values: np.ndarray, weights: np.ndarray) -> float:
    """Texture only ever adds to a bin's variance, so the lower bins are the truer."""
    honest = values <= 1.25 * np.quantile(values, 0.15)
    return float(np.average(values[honest], weights=weights[honest]))


def _photon_noise(curve: Curve, sigma: float | None, gain: float | None, offset: float | None) -> Noise:
    """Fill in what was not given. The data fix only the intercept σ² − gain · offset, not both its parts."""
    slope, intercept = fitted_line(curve)
    middle = float(np.median(curve.variance))
    if gain is not None:
        slope, intercept = gain, float(np.median(curve.variance - gain * curve.brightness))
    if slope <= 0 or (abs(intercept) < NEGLIGIBLE * middle and not sigma):
        intercept = -slope * (offset or 0) if slope > 0 else 0.0
    if offset is None:
        offset = max((sigma or 0) ** 2 - intercept, 0) / slope if slope > 0 else 0.0
        # No pixel lies below the offset but by read noise.
        offset = min(offset, max(curve.least if sigma == 0 else curve.darkest, 0))
    if sigma is None:
        sigma = float(np.sqrt(max(intercept + slope * offset, 0))) if slope > 0 else 0.0
        sigma = sigma if sigma**2 > 1e-6 * middle else 0.0
    if gain is None:
        lit = (curve.brightness > offset) & (curve.variance > sigma**2)
        ratios = (curve.variance - sigma**2)[lit] / (curve.brightness - offset)[lit]
        if not lit.any():
            return Noise(float(np.sqrt(middle)))  # no photon noise shows at all
        gain = _typical(ratios, curve.blocks[lit])
    return Noise(sigma, gain, offset)
