"""The blind denoisers, as instruments that tell noise from texture."""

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

    def agrees_it_is_white(self, images: np.ndarray, noise: Noise) -> bool:
        """Whether (item, sample, height, width) pixels have even, white noise of the estimated level.

        The estimate takes the strokes of a clean drawing for noise, so the denoiser must find about as much.
        """
        if noise.gain is not None or noise.correlation is not None:
            return False
        window = central_window(images)
        removed = window - self(np.nan_to_num(window, nan=float(np.nanmean(images))))
        return bool(np.isfinite(removed).any() and np.nanstd(removed) > LEAST_REMOVED * noise.sigma > 0)
