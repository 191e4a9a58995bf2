"""Giving back the sharp edges between strong colours, which the networks soften since photographs seldom have them."""

import numpy as np
import torch
from scipy import ndimage
from torch import Tensor

WINDOW = 5  # pixels a side
MOST_POWER = 3.0  # times the noise's variance, which white noise does not reach in a window


def with_colour_edges(scene: Tensor, y: np.ndarray, known: np.ndarray, deviation: np.ndarray) -> Tensor:
    """Wherever denoising removed more than the noise can have been, it removes less, as a Wiener filter would.

    All are (item, colour, *space). `deviation` is that of the noise.
    """
    removed = np.where(known, y - scene.cpu().numpy(), 0)
    power, variance = (
        ndimage.uniform_filter(np.square(x).mean(1, keepdims=True), WINDOW, axes=(-2, -1)) for x in (removed, deviation)
    )
    kept = 1 - np.minimum(MOST_POWER * variance / np.maximum(power, 1e-30), 1)
    return scene + torch.from_numpy(kept * removed).to(scene)
