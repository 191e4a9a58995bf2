"""Noise as instruments make it: correlated, in bands, or through a camera's pipeline.

A method that needs a likelihood takes each for white Gaussian noise: of the same variance, or for `CorrelatedLevels`
of the same power at the low frequencies where a scene has its own.
"""

import io
import math
from abc import abstractmethod
from dataclasses import dataclass

import numpy as np
import torch
from deepinv.physics import NoiseModel
from PIL import Image
from scipy import ndimage
from torch import Tensor

from recon.errors import ReconError, unknown_name
from recon.physics.noise.levels import Level, NoiseFamily, draw_level
from recon.physics.noise.models import GaussianNoise

DIRECTIONS = ("rows", "columns", "either")
# Brightness and two colour differences, as orthonormal columns.
OPPONENT = np.array([[1, 1, 1], [1, 0, -1], [1, -2, 1]]).T / np.sqrt([3, 2, 6])
# Gaussian widths in pixels, of the three scales that a camera's demosaicing and own smoothing leave.
BRIGHTNESS_WIDTHS, COLOUR_WIDTHS = (0.5, 1.2, 3.5), (0.6, 1.7, 3.5)


class Recipe(NoiseFamily):
    """The first of its levels is the noise's standard deviation."""

    @abstractmethod
    def corrupt(self, image: np.ndarray, rng: np.random.Generator, *levels: float) -> np.ndarray:
        """One (channel, height, width) image, with noise."""

    def harm(self, *levels: float) -> float:
        """The variance of the white noise that a method should allow for, over this one's."""
        return 1.0

    def model(self, *levels: Tensor) -> NoiseModel:
        return _RecipeNoise(self, torch.stack(levels, dim=-1).reshape(-1, len(levels)))


class _RecipeNoise(GaussianNoise):
    def __init__(self, recipe: Recipe, levels: Tensor) -> None:
        super().__init__(levels[:, 0])
        self.recipe, self.levels = recipe, levels.tolist()
        self.white_sigma = levels[:, 0] * levels.new_tensor([recipe.harm(*row) for row in self.levels]).sqrt()

    def forward(self, x: Tensor, seed: int | None = None, **levels: object) -> Tensor:
        if x.ndim != 4:
            raise ReconError("This noise is for measurements that are pictures. Use noise=gaussian.")
        rng = np.random.default_rng(int(torch.randint(2**62, (), generator=self.rng, device="cpu")))
        images = enumerate(x.detach().cpu().numpy())
        noisy = [self.recipe.corrupt(image, rng, *self.levels[i % len(self.levels)]) for i, image in images]
        return x + (torch.from_numpy(np.stack(noisy)).to(x) - x.detach())


@dataclass(frozen=True)
class CorrelatedLevels(Recipe):
    """Gaussian and photon noise, smoothed by a Gaussian kernel that keeps its variance.

    Args:
        sigma: The standard deviation of the part that is the same everywhere.
        width: Of the kernel, in pixels. Neighbours correlate by about exp(−1 / 4 width²); 0 leaves the noise white.
        gain: The value of one photon; 0 for none.
        excess: The variance of a photon's value, over gain², as a photomultiplier or an EMCCD has it.
        along_rows: The chance that only rows are smoothed, as by a scanner's slow amplifier.
    """

    sigma: Level
    width: Level = 0.6
    gain: Level = 0.0
    excess: Level = 0.0
    along_rows: float = 0.0

    def draw_levels(self, rng: np.random.Generator, clean: Tensor) -> tuple[float, ...]:
        sigma, gain = (draw_level(f"noise.{key}", getattr(self, key), rng, zero=True) for key in ("sigma", "gain"))
        width, excess = (evenly(f"noise.{key}", getattr(self, key), rng) for key in ("width", "excess"))
        total = math.sqrt(sigma**2 + gain * (1 + excess) * max(float(clean.mean()), 0))
        return total, sigma, gain, excess, width * (rng.random() >= self.along_rows), width

    def corrupt(self, image: np.ndarray, rng: np.random.Generator, *levels: float) -> np.ndarray:
        _, sigma, gain, excess, *widths = levels
        noise = sigma * rng.standard_normal(image.shape, np.float32)
        if gain:
            counts = rng.poisson(image.clip(0) / gain)
            noise = noise + gain * (rng.gamma(counts / excess, excess) if excess else counts) - image.clip(0)
        return image + smoothed(noise, *widths)

    def harm(self, *levels: float) -> float:
        # Its mean power under a Gaussian window of one radian a pixel.
        impulse, lags = np.zeros((25, 25)), np.arange(-12, 13)
        impulse[12, 12], window = 1, np.exp(-(lags**2) / 2)
        return float(window @ smoothed(smoothed(impulse, *levels[-2:]), *levels[-2:]) @ window)


@dataclass(frozen=True)
class BandingLevels(Recipe):
    """White Gaussian noise, and a random offset for each row or column.

    Args:
        sigma: The standard deviation of the white noise.
        ratio: That of the offsets, over `sigma`.
        direction: "rows", "columns", or "either" at random.
    """

    sigma: Level
    ratio: Level = 0.5
    direction: str = "either"

    def draw_levels(self, rng: np.random.Generator, clean: Tensor) -> tuple[float, ...]:
        if self.direction not in DIRECTIONS:
            raise unknown_name("noise.direction", str(self.direction), DIRECTIONS)
        sigma, ratio = draw_level("noise.sigma", self.sigma, rng), evenly("noise.ratio", self.ratio, rng)
        in_rows = rng.random() < 0.5 if self.direction == "either" else self.direction == "rows"
        return sigma * math.hypot(1, ratio), sigma, ratio, float(in_rows)

    def corrupt(self, image: np.ndarray, rng: np.random.Generator, *levels: float) -> np.ndarray:
        _, sigma, ratio, in_rows = levels
        bands = rng.standard_normal((image.shape[1], 1) if in_rows else image.shape[2])
        return image + sigma * (rng.standard_normal(image.shape) + ratio * bands)


@dataclass(frozen=True)
class ImpulseLevels(Recipe):
    """White Gaussian noise, and pixels that read black, white or a random tone in place of the scene.

    Args:
        sigma: The standard deviation of the white noise.
        share: Of the pixels that are hit.
        random: The chance that they read a random tone.
    """

    sigma: Level
    share: Level = 0.02
    random: float = 0.0

    def draw_levels(self, rng: np.random.Generator, clean: Tensor) -> tuple[float, ...]:
        sigma = draw_level("noise.sigma", self.sigma, rng, zero=True)
        return sigma, draw_level("noise.share", self.share, rng), float(rng.random() < self.random)

    def corrupt(self, image: np.ndarray, rng: np.random.Generator, *levels: float) -> np.ndarray:
        sigma, share, is_random = levels
        tones, hit = rng.random(image.shape), rng.random(image.shape) < share
        return np.where(hit, tones if is_random else tones.round(), image + sigma * rng.standard_normal(image.shape))


@dataclass(frozen=True)
class CameraLevels(Recipe):
    """What a camera leaves in a finished picture: grain of three sizes, coarser in colour than in brightness.

    It depends on the tone, and the picture is then clipped, rounded to 8 bits and perhaps compressed.

    Args:
        sigma: The standard deviation of the brightness's noise at mid-grey.
        colour: That of the colour differences, over `sigma`.
        shadows: The noise goes as the tone to the power of minus this.
        jpeg: The chance of compression.
        quality: Of the JPEG, up to 100.
    """

    sigma: Level
    colour: Level = (0.3, 1.2)
    shadows: Level = (0.0, 0.6)
    jpeg: float = 0.4
    quality: Level = (75.0, 100.0)

    def draw_levels(self, rng: np.random.Generator, clean: Tensor) -> tuple[float, ...]:
        sigma, colour = (draw_level(f"noise.{key}", getattr(self, key), rng) for key in ("sigma", "colour"))
        shadows = evenly("noise.shadows", self.shadows, rng)
        total = sigma * (math.sqrt(1 + 2 * colour**2 / 3) if clean.shape[1] == 3 else 1)
        return total, sigma, colour, shadows, drawn_quality(self.jpeg, self.quality, rng)

    def corrupt(self, image: np.ndarray, rng: np.random.Generator, *levels: float) -> np.ndarray:
        _, sigma, colour, shadows, quality = levels
        require_camera_channels(image)
        noise = _grain((1, *image.shape[1:]), BRIGHTNESS_WIDTHS, (3, 1, 0.3), rng)
        if len(image) == 3:
            differences = colour * _grain((2, *image.shape[1:]), COLOUR_WIDTHS, (0.5, 2, 1.5), rng)
            noise = noise + np.tensordot(OPPONENT[:, 1:], differences, 1)
        tone = ndimage.uniform_filter((image + image.mean(0)).clip(0, 2) / 2, (1, 3, 3))
        # A tone curve is steepest in the shadows, and flat at both ends.
        strength = ((tone + 0.1) / 0.6) ** -shadows * np.minimum(1, 0.3 + 6 * np.minimum(tone, 1 - tone))
        return stored(image + sigma * strength * noise, quality, rng)


def require_camera_channels(image: np.ndarray) -> None:
    if len(image) not in (1, 3):
        raise ReconError(f"A camera's picture has 1 or 3 channels, not {len(image)}. Use noise=correlated.")


def drawn_quality(chance: float, quality: Level, rng: np.random.Generator) -> float:
    """A JPEG's quality, or 0 for no compression."""
    return evenly("noise.quality", quality, rng) * (rng.random() < chance)


def stored(image: np.ndarray, quality: float, rng: np.random.Generator) -> np.ndarray:
    """As an 8-bit file holds it."""
    pixels = np.rint(255 * image.clip(0, 1)).astype(np.uint8)
    return (_compressed(pixels, int(quality), rng) if quality else pixels) / 255


def evenly(key: str, level: Level, rng: np.random.Generator) -> float:
    return draw_level(key, level, rng, zero=True, uniform=True)


def smoothed(noise: np.ndarray, *widths: float) -> np.ndarray:
    """Along rows and columns, with the variance of white noise unchanged."""
    for axis, width in zip((-2, -1), widths, strict=True):
        if width > 0:
            reach = math.ceil(3 * width)
            kernel = np.exp(-0.5 * (np.arange(-reach, reach + 1) / width) ** 2)
            noise = ndimage.correlate1d(noise, kernel / np.linalg.norm(kernel), axis, mode="mirror")
    return noise


def _grain(
    shape: tuple[int, ...], widths: tuple[float, ...], usual_shares: tuple[float, ...], rng: np.random.Generator
) -> np.ndarray:
    """Noise of variance 1, shared out at random among scales near `widths`."""
    shares, drawn = rng.dirichlet(2 * np.array(usual_shares)), np.array(widths) * rng.uniform(0.7, 1.4, len(widths))
    scales = (
        math.sqrt(s) * smoothed(rng.standard_normal(shape, np.float32), w, w)
        for s, w in zip(shares, drawn, strict=True)
    )
    return np.sum(list(scales), axis=0)


def _compressed(pixels: np.ndarray, quality: int, rng: np.random.Generator) -> np.ndarray:
    """The blocks start anywhere, as they do in a crop."""
    top, left = rng.integers(8, size=2)
    padded = np.pad(pixels, ((0, 0), (top, 0), (left, 0)), mode="symmetric").transpose(1, 2, 0)
    content = io.BytesIO()
    picture = Image.fromarray(padded if len(pixels) == 3 else padded[..., 0])
    picture.save(content, "JPEG", quality=min(quality, 100), subsampling=int(rng.integers(3)))
    return np.atleast_3d(np.asarray(Image.open(content))).transpose(2, 0, 1)[:, top:, left:]
