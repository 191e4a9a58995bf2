"""A kernel that nobody gave: searched for in the image, or chosen among several."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import torch

from recon.errors import ReconError
from recon.estimation.psfs.found import Found, Search
from recon.estimation.psfs.shake import find_shake, usual_size
from recon.estimation.psfs.widths import find_width
from recon.measurement.base import Measurement
from recon.measurement.instruments.optics import Optics
from recon.measurement.units import units_for
from recon.methods import Variational
from recon.notes import Note, collecting
from recon.physics.operators.psf import Psf
from recon.regions import evenly_spaced, middle, most_edges
from recon.restoration.catalogue import PLAIN_DEBLURRING, SAFE
from recon.restoration.inspection import Findings
from recon.restoration.settings import Settings, Shipped

TRIED_PLANES = 9  # of each channel, in search of the clearest
# The sides of what is looked at, in pixels. A width costs only FFTs, and the others cost solves.
WIDTH_WINDOW, SHAKE_WINDOW, RANKING_WINDOW = 2048, 320, 512
KERNELS_A_WINDOW = 7  # a smaller window has too few edges for so many weights

Look = Callable[[Settings], tuple[Measurement, Findings]]
"""Reads and inspects the picture under some settings."""


class KernelChoice(NamedTuple):
    notes: tuple[Note, ...] = ()
    record: dict[str, Any] | None = None
    found: np.ndarray | None = None  # the kernel, if it was searched for


def with_kernel(settings: Settings, look: Look, shipped: Shipped) -> tuple[Settings, KernelChoice]:
    """Settings that have one kernel for all channels and planes, in the place of their search or their candidates."""
    plain, optics = replace(settings, search=None, candidates={}), settings.instrument
    if settings.search is None:
        with collecting() as notes:
            scores = _ranked(settings, look, shipped)
        name, note = next(iter(scores)), Note("kernels_ranked", {"scores": scores})
        choice = KernelChoice((note, *notes), {"kernel": name, "kernel_scores": scores})
        return replace(plain, instrument=settings.candidates[name]), choice
    assert isinstance(optics, Optics)
    with collecting() as notes:
        found = _searched(settings.search, *look(settings), settings, shipped)
    if found.kernel.size == 1:
        optics, note = replace(optics, kernel=None, psf=None), Note("no_blur")
    else:
        optics, (height, width) = (
            replace(optics, kernel=found.kernel, psf=Psf(found.kernel, is_exact=True)),
            found.kernel.shape,
        )
        note = Note("blur_found", {"name": found.name, "height": height, "width": width})
    error = found.error if settings.psf_error == "auto" else settings.psf_error
    choice = KernelChoice((note, *found.notes, *notes), {"kernel": found.name}, found.kernel)
    return replace(plain, instrument=optics, psf_error=error), choice


def _searched(
    search: Search, measurement: Measurement, findings: Findings, settings: Settings, shipped: Shipped
) -> Found:
    number, plane = _clearest(measurement, findings)
    if search.shape != "shake":
        found = find_width(middle(plane, WIDTH_WINDOW), search.shape)
    else:
        channel, size, device = findings.channels[number], search.size or usual_size(plane.shape), settings.device
        dark, bright = channel.levels[:2]
        dark = dark if dark > bright / 2 or dark < 0 else 0
        scale = (bright - dark) or 1.0
        window = (most_edges(plane, max(SHAKE_WINDOW, KERNELS_A_WINDOW * size)).cut(plane) - dark) / scale
        sigma = channel.noise.deviation(channel.levels.mean) / scale
        with torch.autocast(device.type, torch.bfloat16, enabled=settings.precision == "bfloat16"):
            found = find_shake(window, size, sigma, shipped(PLAIN_DEBLURRING, device), device)
    if findings.layout and findings.layout.mosaic and found.kernel.size > 1:  # a plane has every second pixel
        return found._replace(kernel=Psf(found.kernel, is_exact=True).kernel(ratios=(1, 2, 2)).weights)
    return found


def _clearest(measurement: Measurement, findings: Findings) -> tuple[int, np.ndarray]:
    """The channel and the plane with the most contrast for their noise. Green stands for a photograph."""
    planes = []
    for number, channel in enumerate(findings.channels):
        noise = channel.noise.deviation(channel.levels.mean) or 1e-30
        items = evenly_spaced([item for item in measurement.known(number) if not np.isnan(item).all()], TRIED_PLANES)
        planes += [(float(np.nanstd(item[len(item) // 2])) / noise, number, item[len(item) // 2]) for item in items]
    _, number, plane = max(planes, key=lambda entry: entry[0])
    return number, plane.astype(np.float64)


def _ranked(settings: Settings, look: Look, shipped: Shipped) -> dict[str, float]:
    """Each candidate's −log evidence a pixel, best first. The middle of the first channel stands for the image."""
    layouts, channels = set(), []
    for optics in settings.candidates.values():
        measurement, findings = look(replace(settings, instrument=optics))
        layouts.add(findings.layout)
        channels.append(findings.channels[0])
    if len(layouts) > 1:
        raise ReconError("The candidate kernels mix 2-D and 3-D. Give one kind.")
    values = measurement.known(0)
    if not (items := [item for item in middle(values, RANKING_WINDOW) if not np.isnan(item).all()]):
        raise ReconError("The middle of the image is missing, so kernels cannot be ranked there. Give one kernel.")
    window, noise = items[len(items) // 2][None], channels[0].noise.as_white(None)
    known, units = np.isfinite(window), units_for(channels[0].levels, noise, None, keeps_constants=False)
    y = torch.from_numpy(np.where(known, (window - units.origin) / units.scale, 0)).float()
    whole = window.shape[-2:] == values.shape[-2:]
    physics = [channel.instrument.physics(known, units.noise_model(noise), whole=whole) for channel in channels]
    judge = shipped(SAFE, y.device)
    assert isinstance(judge, Variational)
    surprises = (fit.surprise / int(known.sum()) for fit in judge.fits(y, physics))
    return dict(sorted(zip(settings.candidates, surprises, strict=True), key=lambda pair: pair[1]))
