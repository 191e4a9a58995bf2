"""Between inspecting and planning: held-out pixels settle the noise level, and judge the learned method at it."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial

import numpy as np
import torch

from recon.methods import CyclicEquilibrium, Method
from recon.physics.coils import Coils
from recon.restoration.holdout import HeldOut, HeldOutKSpace
from recon.restoration.inspection import Channel, Findings, Trial
from recon.restoration.noise import Noise
from recon.restoration.optics import Optics
from recon.restoration.planning import Methods, allowed_noise, slice_units
from recon.restoration.settings import Settings
from recon.restoration.units import LEAST_NOISE, Units, units_for
from recon.restoration.validity import Pixels
from recon.steps import GuidedHQS

MOST_DOUBLINGS = 8
EXPLAINED, MOST_EXCESS = 0.6, 3.0  # noise levels, over the prediction's error
# In standard errors. Half the right noise level can cost 10 dB, and twice it about 1, so lowering needs more proof.
TO_RAISE, TO_LOWER, TO_REJECT = 1.5, 2.5, 3.0
DATA_STEPS = 40  # the usual ten leave the blocks unfilled under weak noise, which would speak for a higher level


Level = Callable[[float], tuple[Noise, Units]]
"""What a method is told, for a factor on the noise's deviation."""


@torch.no_grad()
def tried(pixels: Pixels, findings: Findings, settings: Settings, shipped: Methods, device: torch.device) -> Findings:
    """`findings`, with a trial for each blurred 2-D channel, or one for all slices of k-space."""
    is_open = settings.noise.is_estimated
    # A model that was trained on measured files knows their noise as it is first estimated.
    if settings.trained_scale is not None or not (is_open or settings.method is None):
        return findings
    channels, probe = list(findings.channels), cache(lambda: _probe(shipped("deq").to(device)))
    found = channels[middle := len(channels) // 2]
    # The first estimate is seldom far off in k-space, so what is found there is what suits deq, and no other method.
    if is_open and isinstance(found.physics, Coils) and settings.method in (None, "deq"):
        kspace = HeldOutKSpace(torch.from_numpy(pixels.values[middle]).to(device), found.physics.to(device))
        trial = Trial(_best_factor(kspace, probe(), partial(_slice_level, found, settings), found)[0])
        return replace(findings, channels=tuple(replace(own, trial=trial) for own in channels))
    for number, found in enumerate(channels):
        optics = found.physics
        is_blurred = isinstance(optics, Optics) and optics.kernel is not None and optics.keeps_constants
        if is_blurred and not optics.has_depth and (held := HeldOut.of(pixels.known(number), optics, device)):
            level = partial(_image_level, found, settings)
            factor, errors = _best_factor(held, probe(), level, found, MOST_DOUBLINGS * is_open)
            channels[number] = replace(found, trial=Trial(factor, _advantage(held.filter_errors(), errors) > TO_REJECT))
    return replace(findings, channels=tuple(channels))


def _probe(model: Method) -> Method:
    assert isinstance(model, CyclicEquilibrium)
    probe = model.in_cycles(1)
    probe.step = partial(GuidedHQS, data_steps=DATA_STEPS)
    return probe


def _image_level(found: Channel, settings: Settings, factor: float) -> tuple[Noise, Units]:
    noise = allowed_noise(replace(found, trial=Trial(factor)), found.noise, settings)
    return noise, units_for(found.levels, noise, settings.scale, keeps_constants=True)


def _slice_level(found: Channel, settings: Settings, factor: float) -> tuple[Noise, Units]:
    return found.noise.louder(factor**2), slice_units(found, settings)


def _best_factor(
    held: HeldOut | HeldOutKSpace, probe: Method, level: Level, found: Channel, most: int = MOST_DOUBLINGS
) -> tuple[float, np.ndarray]:
    """With the least errors that were met. It is halved, or else doubled, if that clearly predicts better."""

    def deviation(factor: float) -> float:
        noise, units = level(factor)
        return max(noise.deviation(found.levels.mean), LEAST_NOISE * units.scale)

    def is_possible(factor: float) -> bool:
        """A measured level that explains most of the error is not too low, and no level is far above that error."""
        error = np.sqrt(errors.mean())
        is_explained = not is_unmeasured and deviation(1.0) > EXPLAINED * error
        return factor <= 1 or (not is_explained and deviation(factor) < MOST_EXCESS * error)

    best, errors = 1.0, held.errors(probe, *level(1.0))
    is_unmeasured = found.rounding > 0.9 * deviation(1.0)  # no noise showed above the file's rounding
    for change, proof in ((0.5, TO_LOWER), (2.0, TO_RAISE)):
        for _ in range(most if best == 1 else 0):
            is_floored = np.isclose(deviation(best * change), deviation(best), rtol=0.1, atol=0)
            if is_floored or not is_possible(best * change):
                break
            others = held.errors(probe, *level(best * change))
            # With no estimate to trust, the safe choice is the highest level that is not clearly worse.
            leans_up = change > 1 and (best > 1 or is_unmeasured)
            if not _advantage(others, errors) > (-proof if leans_up else proof):
                break
            best, errors = best * change, min(errors, others, key=lambda blocks: np.sqrt(blocks).sum())
    # Coarse noise is partly predicted by its neighbours, which favours about half its level. So is any that the first
    # estimate missed, since that looks at the finest frequencies.
    is_coarse = best > 1 or (best < 1 and found.noise.correlation is not None)
    return 2 * best if is_coarse and is_possible(2 * best) else best, errors


def _advantage(errors: np.ndarray, others: np.ndarray) -> float:
    """By how many standard errors the blocks' `errors` are below the `others`. Roots, so that no few blocks decide."""
    gains = np.sqrt(others) - np.sqrt(errors)
    return float(gains.mean() / gains.std() * np.sqrt(len(gains))) if len(gains) and gains.std() else 0.0
