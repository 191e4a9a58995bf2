"""Between inspecting and planning: held-out values settle the noise level, and judge the default method at it."""

from dataclasses import replace
from functools import cache, partial

import numpy as np
import torch

from recon.estimation.noise import Noise
from recon.measurement.base import Measurement
from recon.measurement.instruments.base import HeldOut
from recon.measurement.units import LEAST_NOISE, Units
from recon.methods import CyclicEquilibrium, Method
from recon.restoration.catalogue import DEFAULT, SAFE
from recon.restoration.inspection import Channel, Findings
from recon.restoration.planning import allowed_noise
from recon.restoration.settings import Settings, Shipped
from recon.steps import GuidedHQS

MOST_DOUBLINGS = 8  # from the least noise to more than any file has
EXPLAINED, MOST_EXCESS = 0.6, 3.0  # noise levels, over the prediction's error
# In standard errors. Half the right noise level can cost 10 dB, and twice it about 1, so lowering needs more proof.
TO_RAISE, TO_LOWER, TO_REJECT = 1.5, 2.5, 3.0
DATA_STEPS = 40  # the usual ten leave the blocks unfilled under weak noise, which would speak for a higher level


@torch.no_grad()
def tried(measurement: Measurement, findings: Findings, settings: Settings, shipped: Shipped) -> Findings:
    """`findings`, with what a trial shows of each channel whose instrument can hold values out."""
    is_open = settings.noise.is_estimated
    # A model that was trained on measured files knows their noise as it is first estimated.
    if settings.trained_scale is not None or not (is_open or settings.method is None):
        return findings
    channels, probe = list(findings.channels), cache(lambda: _probe(shipped(DEFAULT, settings.device)))
    for held in settings.instrument.held_out(measurement, settings.device):
        if held.finds_noise or (is_open and settings.method in (None, DEFAULT)):
            middle = channels[held.channels[len(held.channels) // 2]]
            factor, errors = _best_factor(held, probe(), middle, settings, MOST_DOUBLINGS * is_open)
            loses = (plain := held.filter_errors()) is not None and _advantage(plain, errors) > TO_REJECT
            if loses and settings.method is None:  # a filter also wins by predicting coarse noise, which is no gain
                safer = held.errors(shipped(SAFE, settings.device), *_level(middle, factor, settings))
                loses = _advantage(safer, errors) > TO_RAISE
            for number in held.channels:
                channels[number] = replace(channels[number], noise_factor=factor, loses_to_filter=loses)
    return replace(findings, channels=tuple(channels))


def _probe(model: Method) -> Method:
    assert isinstance(model, CyclicEquilibrium)
    probe = model.in_cycles(1)
    probe.step = partial(GuidedHQS, data_steps=DATA_STEPS)
    return probe


def _level(channel: Channel, factor: float, settings: Settings) -> tuple[Noise, Units]:
    noise = allowed_noise(replace(channel, noise_factor=factor), channel.noise, settings)
    return noise, channel.instrument.units(channel.levels, noise, settings.scale)


def _best_factor(
    held: HeldOut, probe: Method, channel: Channel, settings: Settings, most: int
) -> tuple[float, np.ndarray]:
    """With the least errors that were met. It is halved, or else doubled, if that clearly predicts better."""

    def deviation(factor: float) -> float:
        noise, units = _level(channel, factor, settings)
        shared = channel.noise.correlation.colours if channel.noise.correlation else 1.0  # no one value shows that
        return max(noise.deviation(channel.levels.mean) / shared**0.5, LEAST_NOISE * units.scale)

    def is_possible(factor: float) -> bool:
        """A measured level that explains most of the error is not too low, and no level is far above that error."""
        error = np.sqrt(errors.mean())
        is_explained = not is_unmeasured and deviation(1.0) > EXPLAINED * error
        return factor <= 1 or (held.finds_noise and not is_explained and deviation(factor) < MOST_EXCESS * error)

    best, errors = 1.0, held.errors(probe, *_level(channel, 1.0, settings))
    is_unmeasured = channel.rounding > 0.9 * deviation(1.0)  # no noise showed above the file's rounding
    for change, proof in ((0.5, TO_LOWER), (2.0, TO_RAISE)):
        for _ in range(most if best == 1 else 0):
            is_floored = np.isclose(deviation(best * change), deviation(best), rtol=0.1, atol=0)
            if is_floored or not is_possible(best * change):
                break
            others = held.errors(probe, *_level(channel, best * change, settings))
            # With no estimate to trust, the safe choice is the highest level that is not clearly worse.
            leans_up = change > 1 and (best > 1 or is_unmeasured)
            if not _advantage(others, errors) > (-proof if leans_up else proof):
                break
            best, errors = best * change, min(errors, others, key=lambda blocks: np.sqrt(blocks).sum())
    # Coarse noise is partly predicted by its neighbours, which favours about half its level. So is any that the first
    # estimate missed, since that looks at the finest frequencies.
    is_coarse = best > 1 or (best < 1 and channel.noise.correlation is not None)
    return 2 * best if is_coarse and is_possible(2 * best) else best, errors


def _advantage(errors: np.ndarray, others: np.ndarray) -> float:
    """By how many standard errors the blocks' `errors` are below the `others`. Roots, so that no few blocks decide."""
    gains = np.sqrt(others) - np.sqrt(errors)
    return float(gains.mean() / gains.std() * np.sqrt(len(gains))) if len(gains) and gains.std() else 0.0
