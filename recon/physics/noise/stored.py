"""What an ordinary file adds to a blurred picture: rounding, compression, and the error of its PSF."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from torch import Tensor

from recon.physics.noise.levels import Level, draw_level
from recon.physics.noise.real import Recipe, drawn_quality, require_camera_channels, stored

ERROR_REACH = 2  # pixels by which a wrong PSF moves light


@dataclass(frozen=True)
class StoredLevels(Recipe):
    """Gaussian noise on a picture whose blur is not quite the stated one, which is then perhaps rounded or compressed.

    A method is told the standard deviation of all these errors together.

    Args:
        sigma: The standard deviation of the Gaussian noise.
        psf_error: The share of each pixel's light that the true blur puts on other pixels nearby. It is drawn evenly.
        rounding: The chance that the picture is rounded to 8 bits, with its brightest value or 1 as white.
        jpeg: The chance that a rounded picture is compressed too.
        quality: Of the JPEG, up to 100.
    """

    sigma: Level
    psf_error: Level = 0.0
    rounding: float = 1.0
    jpeg: float = 0.5
    quality: Level = (70.0, 97.0)

    def draw_levels(self, rng: np.random.Generator, clean: Tensor) -> tuple[float, ...]:
        sigma = draw_level("noise.sigma", self.sigma, rng, zero=True)
        error = draw_level("noise.psf_error", self.psf_error, rng, zero=True, uniform=True)
        is_rounded, quality = rng.random() < self.rounding, drawn_quality(self.jpeg, self.quality, rng)
        # The error's size follows from the picture, so the draw is made here, and made again from its seed.
        levels = sigma, error, float(is_rounded), quality, float(rng.integers(2**31))
        image = clean[0].numpy()
        return float(np.sqrt(np.mean((self.corrupt(image, rng, 0.0, *levels) - image) ** 2))), *levels

    def corrupt(self, image: np.ndarray, rng: np.random.Generator, *levels: float) -> np.ndarray:
        _, sigma, error, is_rounded, quality, seed = levels
        require_camera_channels(image)
        rng = np.random.default_rng(int(seed))
        spill = rng.dirichlet(np.full((2 * ERROR_REACH + 1) ** 2, 0.3)).reshape(1, 2 * ERROR_REACH + 1, -1)
        # The true blur may be wider than the stated one, or narrower.
        image = image + rng.choice([-error, error]) * (ndimage.convolve(image, spill) - image)
        image = image + sigma * rng.standard_normal(image.shape)
        black, white = min(image.min(), 0), max(image.max(), 1)
        return (
            black + (white - black) * stored((image - black) / (white - black), quality, rng) if is_rounded else image
        )
