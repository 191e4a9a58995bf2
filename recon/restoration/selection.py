"""Choosing among candidate kernels from the image alone."""

import numpy as np
import torch

from recon.errors import ReconError
from recon.files import Picture
from recon.methods import Variational
from recon.restoration.layout import layout_for
from recon.restoration.noise import NoiseRequest
from recon.restoration.optics import Optics
from recon.restoration.units import levels_of, units_for

LARGEST_WINDOW = 512


def rank_kernels(
    picture: Picture, candidates: dict[str, Optics], request: NoiseRequest, judge: Variational
) -> dict[str, float]:
    """Each candidate's −log evidence a pixel, best first. The middle of the first channel stands for the image."""
    if len({optics.kernel.ndim for optics in candidates.values() if optics.kernel is not None}) > 1:
        raise ReconError("The candidate kernels mix 2-D and 3-D. Give one kind.")
    plans = [layout_for(picture.pixels, picture.axes, optics.kernel) for optics in candidates.values()]
    channel = plans[0][0].arrange(picture.pixels)[0].real
    rows, columns = (slice(max(n - LARGEST_WINDOW, 0) // 2, (n + LARGEST_WINDOW) // 2) for n in channel.shape[-2:])
    window = channel[len(channel) // 2, None, ..., rows, columns].astype(np.float64)
    known = np.isfinite(window)
    noise = request.resolve(np.where(known, window, np.nan))
    units = units_for(levels_of(window), noise, None, shiftable=False)
    y = torch.from_numpy(np.where(known, (window - units.origin) / units.scale, 0)).float()
    whole = window.shape[-2:] == channel.shape[-2:]
    physics = [
        optics.with_kernel(kernels[0]).physics(known, units.noise_model(noise), whole=whole)
        for optics, (_, kernels) in zip(candidates.values(), plans, strict=True)
    ]
    surprises = (fit.surprise / int(known.sum()) for fit in judge.fits(y, physics))
    return dict(sorted(zip(candidates, surprises, strict=True), key=lambda pair: pair[1]))
