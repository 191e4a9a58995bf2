"""A colour sensor's noise, followed through the camera that develops the picture."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from torch import Tensor

from recon.physics.noise.levels import Level, draw_level
from recon.physics.noise.real import OPPONENT, Recipe, drawn_quality, require_camera_channels, stored
from recon.physics.noise.resampled import demosaiced

MARGIN = 4  # pixels; even, so that the mosaic keeps its phase


@dataclass(frozen=True)
class DevelopedLevels(Recipe):
    """Photon and read noise behind a Bayer filter, after all that a camera does to make a picture of it.

    That is demosaicing, white balance, a colour matrix, a tone curve, noise reduction, sharpening, rounding and
    perhaps compression. Each sample gets a random camera. The noise is strongest in shadows, vivid colours and detail.

    Args:
        sigma: The noise's standard deviation over the whole picture, before it is rounded.
        jpeg: The chance of compression.
        quality: Of the JPEG, up to 100.
    """

    sigma: Level
    jpeg: float = 0.6
    quality: Level = (85.0, 100.0)

    def draw_levels(self, rng: np.random.Generator, clean: Tensor) -> tuple[float, ...]:
        return draw_level("noise.sigma", self.sigma, rng), drawn_quality(self.jpeg, self.quality, rng)

    def corrupt(self, image: np.ndarray, rng: np.random.Generator, *levels: float) -> np.ndarray:
        sigma, quality = levels
        require_camera_channels(image)
        top, left = MARGIN - rng.integers(2, size=2)
        scene = np.pad(
            image.clip(0, 1).repeat(3 // len(image), 0), ((0, 0), (top, MARGIN), (left, MARGIN)), mode="symmetric"
        )
        brightness, *colours = np.tensordot(OPPONENT.T, _toned_noise(scene, rng), 1)
        brightness = brightness / brightness.std()
        # A camera smooths less where the picture has detail.
        brightness = _sharpened(_reduced(brightness, scene.mean(0) / sigma, rng), rng)
        coarse = _smoothed_colours(np.stack(colours), rng)
        coarse *= brightness.std() * np.exp(rng.uniform(-1.5, -0.1)) / coarse.std()
        noise = np.tensordot(OPPONENT, np.stack([brightness, *coarse]), 1)[:, top:-MARGIN, left:-MARGIN]
        noise = noise if len(image) == 3 else noise.mean(0, keepdims=True)
        return stored(image + sigma / np.sqrt(np.mean(noise**2)) * noise, quality, rng)


def _toned_noise(scene: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The sensor's noise in the picture's tones, to first order and up to a factor."""
    gamma, toe, crosstalk = rng.uniform(1.7, 2.4), rng.uniform(0.05, 0.3), rng.uniform(0.2, 0.5)
    to_sensor = (1 - crosstalk) * np.eye(3) + crosstalk * rng.dirichlet([4, 8, 4], 3)
    to_sensor /= np.array([rng.uniform(1.2, 2.4), 1, rng.uniform(1.4, 3.0)])[:, None]  # the white balance
    tone = ndimage.uniform_filter(scene, (1, 3, 3))
    light = np.tensordot(to_sensor, (tone + toe) ** gamma - toe**gamma, 1).clip(0)
    rows, columns = np.indices(scene.shape[1:]) % 2
    raw = np.sqrt(np.choose(rows + columns, light) + 10 ** rng.uniform(-2.7, -1)) * rng.standard_normal(rows.shape)
    slope = (tone + toe) ** (1 - gamma) * (1 - rng.uniform(0.2, 0.9) * tone**3)  # with a shoulder
    return slope * np.tensordot(np.linalg.inv(to_sensor), demosaiced(raw, rng), 1)


def _reduced(noise: np.ndarray, scene: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """What is left by a Wiener filter that follows the local detail. Both are in units of the noise."""
    width, kept = rng.uniform(0.8, 2.0), min(rng.uniform(0.15, 1.3), 1)
    smooth = ndimage.gaussian_filter(noise, width)
    detail = scene - ndimage.gaussian_filter(scene, width) + noise - smooth
    power = ndimage.gaussian_filter(detail**2, rng.uniform(0.5, 2.0))
    blotches = max(rng.uniform(-1, 2), 0) * ndimage.gaussian_filter(noise, 3.0)  # too wide for any filter's window
    return smooth + blotches + (kept + (1 - kept) * power / (power + rng.uniform(1, 6))) * (noise - smooth)


def _sharpened(noise: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    noise = ndimage.gaussian_filter(noise, rng.uniform(0.2, 0.9))
    return noise + max(rng.uniform(-0.5, 1.5), 0) * (noise - ndimage.gaussian_filter(noise, rng.uniform(0.8, 2.0)))


def _smoothed_colours(noise: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    fine, coarse = (ndimage.gaussian_filter(noise, (0, w, w)) for w in (rng.uniform(0.4, 1.5), rng.uniform(1.2, 3.0)))
    return coarse + rng.random() ** 2 * (fine - coarse)
