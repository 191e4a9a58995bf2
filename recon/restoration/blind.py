"""When to denoise blindly, and what else the blind denoisers are asked."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import torch

from recon.methods import Method
from recon.restoration.correlation import central_window
from recon.restoration.noise import Noise

NAMES = {1: "blind", 3: "blind_colour"}  # by the samples of a pixel
LEAST_REMOVED = 0.6  # of the estimated σ; the rest of a true σ is left in the picture's texture


@dataclass(frozen=True)
class Blind:
    """`shipped` gives the model for a name."""

    shipped: Callable[[str], Method]
    device: torch.device

    @torch.no_grad()
    def __call__(self, image: np.ndarray) -> np.ndarray:
        """A (1 or 3, height, width) image, denoised."""
        network, mean = self.shipped(NAMES[len(image)]).network.to(self.device), image.mean(dtype=np.float64)
        return network(torch.from_numpy(image - mean).float()[None].to(self.device), 0.0)[0].cpu().numpy() + mean

    def best_denoiser(self, images: np.ndarray, noise: Noise) -> str:
        """For (item, sample, height, width) pixels of which nothing was stated.

        A network that is told the level is better at even, white noise, if the level is right. The estimate takes
        the strokes of a clean drawing for noise, so the blind one must agree with it.
        """
        if noise.gain is None and noise.correlation is None:
            window = central_window(images)
            if (
                np.nanstd(window - self(np.nan_to_num(window, nan=float(np.nanmean(images)))))
                > LEAST_REMOVED * noise.sigma
                > 0
            ):
                return "denoiser"
        return NAMES[images.shape[1]]
