"""Whether deblurring changed an image in a way that the data decides, or one that the assumed noise level does.

A result that is worse than its input fits the data as well as a good one, so no residual shows it. But it is mostly
amplified noise, and so changes about as much again when that level is doubled.
"""

from dataclasses import replace

import numpy as np
import torch

from recon.measurement.base import Measurement, Validity
from recon.methods import CyclicEquilibrium
from recon.notes import collecting
from recon.regions import evenly_spaced, most_edges
from recon.restoration.cycles import WINDOW, Economy
from recon.restoration.planning import Plan
from recon.restoration.solving import DivergedError, Solved, in_units, solve_tile

# On validation files, those that were harmed had over 0.8, and none that gained 3 dB had over this.
MOST_INSTABILITY = 0.72
LEAST_CHANGE = 0.003  # of the data's range: under one level of 8 bits, which nobody sees


@torch.no_grad()
def instability(measurement: Measurement, plan: Plan, solved: Solved, number: int, device: torch.device) -> float:
    """How far twice the noise level moves a channel's result, over how far that is from the data. From one window."""
    channel, levels = plan.channels[number], plan.findings.channels[number].levels
    values, validity, kernel = measurement.known(number), measurement.validity[number], channel.instrument.kernel
    assert kernel is not None
    (i,) = evenly_spaced([i for i, marks in enumerate(validity) if not marks.all()], 1)
    window = most_edges(values[i, 0], max(WINDOW, 3 * max(kernel.shape)))
    data, marks, image = (
        window.cut(array[i : i + 1]) for array in (measurement.values[number], validity, solved.arrays["image"])
    )
    is_used = marks == Validity.MEASURED
    if not window.is_whole:  # near its border a window knows less than the image does
        rim = max(kernel.shape) // 2 + 1
        is_used[..., :rim, :] = is_used[..., -rim:, :] = is_used[..., :rim] = is_used[..., -rim:] = False
    if plan.dtype == "same" and plan.findings.dtype.kind in "iu" and measurement.transfer is None:
        image = np.rint(image)
    change = float(np.sqrt(np.mean((image - data)[is_used] ** 2))) if is_used.any() else 0.0
    if change <= LEAST_CHANGE * (levels.bright - levels.dark):
        return 0.0
    method, (origin, scale) = solved.method, channel.units
    economy = Economy(method.in_cycles(1) if isinstance(method, CyclicEquilibrium) else method)
    cautious = replace(channel, allowed=channel.allowed.with_variance_times(4), estimator=None)
    try:
        with collecting():  # how this solve goes is not the user's concern
            result, _ = solve_tile(in_units(data, marks, channel.units), marks, window, cautious, economy, device)
    except DivergedError:
        return 1.0
    other = result.image.cpu().numpy().astype(data.dtype) * scale + origin
    return float(np.sqrt(np.mean((image - other)[is_used] ** 2))) / change
