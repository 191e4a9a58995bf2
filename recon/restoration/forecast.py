"""How long a plan will take on this processor."""

import math
import time
from functools import cache

import torch
from torch.nn import functional

from recon.notes import Note
from recon.restoration.catalogue import FASTEST_DEBLURRING, traits
from recon.restoration.planning import Check, Plan

LONG = 20.0  # seconds, after which a user wonders whether anything is happening
PASSES_IN_A_VOLUME = 3  # a network makes one for each family of planes
FASTEST_PACE = 1e6  # millions of operations a second; work that is short at a twentieth of that is not timed


def forecast(plan: Plan, device: torch.device) -> list[Note]:
    """A note on the time and on a faster choice, if the solve will be long."""
    layout, first = plan.findings.layout, plan.channels[0]
    if layout is None or device.type != "cpu" or (work := traits(first.method).work) is None:
        return []
    values = layout.counts[2] * sum(
        math.prod(channel.instrument.scene_shape(tile.shape)) * layout.counts[1] / (channel.depth or 1)
        for channel in plan.channels
        for tile in channel.tiles
    )

    def seconds(method: str, passes: int) -> float:
        network, rest = traits(method).work or (0, 0)
        passes *= PASSES_IN_A_VOLUME if plan.joins_planes and network else 1
        return values * passes * (network / _pace(first.precision) + rest / _pace("float32"))

    is_one_cycle = first.saves_cycles and not plan.joins_planes
    passes = 1 if is_one_cycle else traits(first.method).passes
    if values * passes * (PASSES_IN_A_VOLUME if plan.joins_planes else 1) * sum(work) < LONG * FASTEST_PACE / 20:
        return []
    if (expected := seconds(first.method, passes)) < LONG:
        return []
    faster = None if is_one_cycle else traits(first.method).faster
    faster = faster or (FASTEST_DEBLURRING if Check.BLUR in first.checks else first.method)
    if first.depth or faster == first.method:
        return [Note("forecast.neighbours" if first.depth else "forecast", {"seconds": expected})]
    return [Note("forecast.faster", {"seconds": expected, "method": faster, "its_seconds": seconds(faster, 1)})]


@cache
def _pace(precision: str) -> float:
    """Of a convolution, in millions of operations a second."""
    like = torch.ones((), dtype=getattr(torch, precision), device="cpu")
    x, weight = (
        like.new_ones(shape).contiguous(memory_format=torch.channels_last)
        for shape in ((4, 32, 128, 128), (32, 32, 3, 3))
    )
    functional.conv2d(x, weight, padding=1)
    started, calls = time.perf_counter(), 0
    while (elapsed := time.perf_counter() - started) < 0.15:
        functional.conv2d(x, weight, padding=1)
        calls += 1
    return calls * 2e-6 * x.numel() * weight[0].numel() / elapsed
