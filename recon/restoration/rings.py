"""Outliers and stars that only the result shows: it rings around them, down to below the ground that they lie on.

They are too sharp for the PSF, or too bright for the prior. Either way they are then solved as bright objects are.
Dark detail goes below the ground too, so nothing is done unless the result is somewhere far below black.
"""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from recon.measurement.base import Measurement, Validity
from recon.measurement.findings import counted
from recon.measurement.findings.bright_objects import LARGEST_SHARE, rim_of
from recon.restoration.doubts import RINGING_DEPTH
from recon.restoration.planning import Check, Plan
from recon.restoration.solving import Solved

DEPTH, LEAST_DEPTH = 4.0, 0.01  # below the darkest ground: in the noise's deviations, and of the data's range
GROUND = 0.15  # of that range. With a higher median the scene has dark detail, which rightly goes below the data


def with_rings_marked(measurement: Measurement, plan: Plan, solved: list[Solved]) -> Measurement | None:
    """None if there are none. Its `marks` gain a note."""
    validity, count = measurement.validity, 0
    for number, (channel, found) in enumerate(zip(plan.channels, plan.findings.channels, strict=True)):
        levels, reach = found.levels, found.levels.bright - found.levels.dark
        if Check.RINGS not in channel.checks or not levels.median - levels.dark < GROUND * reach:
            continue
        image, black = (
            np.where(validity[number] == Validity.BLANK, np.inf, solved[number].arrays["image"]),
            min(levels.low, 0),
        )
        if image.min() > black - RINGING_DEPTH * reach or (validity[number] == Validity.AT_LEAST).any():
            continue
        is_ring = image < levels.dark - max(DEPTH * channel.allowed.deviation(levels.dark), LEAST_DEPTH * reach)
        is_ring &= ndimage.median_filter(measurement.values[number], 3, axes=(-2, -1)) > levels.dark  # or it is real
        near = ndimage.maximum_filter(is_ring, 2 * rim_of(channel.instrument.kernel) + 1, axes=(-2, -1))
        if near.mean() < LARGEST_SHARE and (near := near & (validity[number] == Validity.MEASURED)).any():
            validity = validity if count else validity.copy()
            validity[number][near], count = Validity.BRIGHT, count + int(near.sum())
    if not count:
        return None
    assert measurement.faults and measurement.layout
    faults = measurement.faults._replace(masked=measurement.layout.restore_order(validity))
    return replace(measurement, validity=validity, faults=faults, marks=(*measurement.marks, *counted(rings=count)))
