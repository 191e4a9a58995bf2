"""The width of a blur of known shape, from the blurred image alone."""

from collections.abc import Callable

import numpy as np

from recon.errors import ReconError
from recon.estimation.psfs.found import SHARP, Found
from recon.estimation.psfs.spectra import LocalSpectra
from recon.notes import Note
from recon.physics.operators.kernels import disc, gaussian

# Each shape's kernel for a width, and its width for a standard deviation of 1.
KERNELS: dict[str, tuple[Callable[[float], np.ndarray], float]] = {"gaussian": (gaussian, 1.0), "disc": (disc, 2.0)}
SIDES, SMALLEST_SIDE = (48, 96, 192), 24  # of the patches
NARROWEST, WIDEST, STEP = 0.3, 1 / 9, 1.04  # standard deviations: in pixels, of a patch's side, and between two
# Standard deviations, fitted on validation images: what the median scene adds, and what sharp photographs stay below.
OWN_SOFTNESS, LEAST_BLUR = 0.6, 0.75
MOST_DISAGREEMENT = 1.35  # between the halves of the image
LEAST_PREFERENCE = 60.0  # in nats, for the best width over one a third off


def find_width(image: np.ndarray, shape: str) -> Found:
    """`shape` is "gaussian" or "disc", and the image is grey, with NaN where it is missing."""
    kernel_for, unit = KERNELS[shape]
    for side in [side for side in SIDES if 2 * side < min(image.shape)] or [SMALLEST_SIDE]:
        spectra = _spectra_of(image, side)
        deviations = np.exp(np.arange(np.log(NARROWEST), np.log(WIDEST * side), np.log(STEP)))
        surprises = np.array([spectra.surprises(kernel_for(unit * deviation)) for deviation in deviations])
        if (best := _least(deviations, surprises)) < 0.7 * deviations[-1]:
            break
    # A disc is told by its zeros, which the scene's own softness does not move.
    width = unit * best if shape == "disc" else float(np.sqrt(max(best**2 - OWN_SOFTNESS**2, 0.01)))
    if best < LEAST_BLUR:
        return SHARP
    halves = (is_first == first for is_first in (spectra.places < 0.5).T for first in (True, False))
    widths = [unit * _least(deviations, surprises[:, half]) for half in halves if half.any()]
    if min(widths) < unit * LEAST_BLUR < max(widths) / MOST_DISAGREEMENT:
        return SHARP._replace(notes=(Note("width.partly_sharp"),))
    total, is_off = surprises.sum(1), np.abs(np.log(deviations / best)) > np.log(4 / 3)
    doubts = []
    if best > deviations[-2] or total[is_off].min() - total.min() < LEAST_PREFERENCE:
        doubts.append(Note("width.no_detail"))
    elif max(widths) > MOST_DISAGREEMENT * min(widths):
        doubts.append(Note("width.unsure", {"least": min(widths), "most": max(widths)}))
    return Found(kernel_for(width), f"{shape}:{width:.3g}", tuple(doubts))


def _spectra_of(image: np.ndarray, side: int) -> LocalSpectra:
    if min(image.shape) <= side or not len((spectra := LocalSpectra(image, side)).places):
        raise ReconError(
            f"A blur cannot be found in it: that takes {side + 1} × {side + 1} pixels with detail and no holes. "
            "Give a psf."
        )
    return spectra


def _least(deviations: np.ndarray, surprises: np.ndarray) -> float:
    """By a parabola through the best three."""
    total = surprises.sum(1)
    best = int(total.argmin())
    if best in (0, len(total) - 1):
        return float(deviations[best])
    before, at, after = total[best - 1 : best + 2]
    return float(deviations[best] * STEP ** ((before - after) / (2 * (before - 2 * at + after) + 1e-12)))
