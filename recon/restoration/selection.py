"""Choosing among candidate kernels from the image alone."""

import numpy as np
import torch

from recon.errors import ReconError
from recon.methods import Variational
from recon.restoration.inspection import Findings
from recon.restoration.optics import Optics
from recon.restoration.units import units_for
from recon.restoration.validity import Pixels
from recon.restoration.windows import central

LARGEST_WINDOW = 512


def rank_kernels(pixels: Pixels, candidates: dict[str, Findings], ranker: Variational) -> dict[str, float]:
    """Each candidate's −log evidence a pixel, best first. The middle of the first channel stands for the image."""
    if len({findings.layout for findings in candidates.values()}) > 1:
        raise ReconError("The candidate kernels mix 2-D and 3-D. Give one kind.")
    channel, found = pixels.known(0), [findings.channels[0] for findings in candidates.values()]
    rows, columns = central(channel.shape[-2:], LARGEST_WINDOW)
    items = [item for item in channel[..., rows, columns] if not np.isnan(item).all()]
    if not items:
        raise ReconError("The middle of the image is missing, so kernels cannot be ranked there. Give one kernel.")
    window, noise = items[len(items) // 2][None], found[0].noise.as_white(None)
    known, units = np.isfinite(window), units_for(found[0].levels, noise, None, keeps_constants=False)
    y = torch.from_numpy(np.where(known, (window - units.origin) / units.scale, 0)).float()
    whole = window.shape[-2:] == channel.shape[-2:]
    optics = [own.physics for own in found if isinstance(own.physics, Optics)]
    physics = [own.physics(known, units.noise_model(noise), whole=whole) for own in optics]
    surprises = (fit.surprise / int(known.sum()) for fit in ranker.fits(y, physics))
    return dict(sorted(zip(candidates, surprises, strict=True), key=lambda pair: pair[1]))
