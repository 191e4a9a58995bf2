"""A kernel that nobody gave, from the part of the image that shows most of it."""

import numpy as np
import torch

from recon.physics.psf import Psf
from recon.psfs.found import Found, Search
from recon.psfs.shake import find_shake, usual_size
from recon.psfs.widths import find_width
from recon.restoration.blind import Blind
from recon.restoration.inspection import Findings
from recon.restoration.validity import Pixels
from recon.restoration.windows import central, most_edges, spread

TRIED_PLANES = 9
WIDTH_WINDOW, SHAKE_WINDOW, KERNELS_A_WINDOW = 2048, 320, 7


def find_kernel(search: Search, pixels: Pixels, findings: Findings, blind: Blind, precision: str) -> Found:
    """One for all channels and planes."""
    number, plane = _clearest(pixels, findings)
    if search.shape != "shake":
        found = find_width(plane[central(plane.shape, WIDTH_WINDOW)], search.shape)
    else:
        channel, size = findings.channels[number], search.size or usual_size(plane.shape)
        dark, bright = channel.levels[:2]
        dark = dark if dark > bright / 2 or dark < 0 else 0
        scale = (bright - dark) or 1.0
        window = (plane[most_edges(plane, max(SHAKE_WINDOW, KERNELS_A_WINDOW * size))] - dark) / scale
        sigma = channel.noise.deviation(channel.levels.mean) / scale
        with torch.autocast(blind.device.type, torch.bfloat16, enabled=precision == "bfloat16"):
            found = find_shake(window, size, sigma, blind.shipped("unrolled").to(blind.device), blind.device)
    assert findings.layout is not None
    if findings.layout.mosaic and found.kernel.size > 1:  # a plane has every second pixel
        return found._replace(kernel=Psf(found.kernel, is_exact=True).kernel(ratios=(1, 2, 2)).weights)
    return found


def _clearest(pixels: Pixels, findings: Findings) -> tuple[int, np.ndarray]:
    """The channel and the plane with the most contrast for their noise. Green stands for a photograph."""
    planes = []
    for number, channel in enumerate(findings.channels):
        known, noise = pixels.known(number), channel.noise.deviation(channel.levels.mean)
        for item in spread(np.flatnonzero(~np.isnan(known).all((1, 2, 3))), TRIED_PLANES):
            plane = known[item, known.shape[1] // 2]
            planes.append((float(np.nanstd(plane)) / (noise or 1e-30), number, plane))
    _, number, plane = max(planes, key=lambda entry: entry[0])
    return number, plane.astype(np.float64)
