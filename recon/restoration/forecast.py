"""How long a plan will take on this processor."""

import math
import time
from functools import cache

import torch
from torch.nn import functional

from recon.restoration.optics import Optics
from recon.restoration.planning import ChannelPlan, Plan

LONG = 20.0  # seconds
# For each unknown, in millions of operations at a convolution's pace: those of networks, and all others.
WORK = {
    "blind": (0.27, 0.01),
    "blind_colour": (0.1, 0.01),
    "denoiser": (0.25, 0.0),
    "general": (0.68, 0.1),
    "deq": (0.68, 0.17),  # a cycle
    "unrolled": (1.5, 0.05),
    "pnp": (2.5, 0.2),
    "deq_md": (3.6, 0.2),
    "tv": (0.0, 0.8),
    "richardson_lucy": (0.0, 0.12),
}
PASSES_IN_A_VOLUME, USUAL_CYCLES = 3, 3
FASTEST_PACE = 1e6  # millions of operations a second; work that is short at a twentieth of that is not timed


def forecast(plan: Plan, device: torch.device) -> str | None:
    """A sentence on the time and on a faster choice, if the solve will be long."""
    layout, first = plan.findings.layout, plan.channels[0]
    if layout is None or device.type != "cpu" or first.method not in WORK:
        return None
    is_one_cycle = first.saves_cycles and len(first.tiles[0]) == 2
    cycles = USUAL_CYCLES if first.method == "deq" and not is_one_cycle else 1
    values = sum(_unknowns(own) * layout.counts[1] / (own.depth or 1) for own in plan.channels) * layout.counts[2]
    passes = PASSES_IN_A_VOLUME if len(first.tiles[0]) == 3 else 1
    if values * passes * cycles * sum(WORK[first.method]) < LONG * FASTEST_PACE / 20:
        return None

    def seconds(method: str, passes: int) -> float:
        network, rest = WORK[method]
        return values * passes * (network / _pace(first.precision) + rest / _pace("float32"))

    if (expected := seconds(first.method, passes * cycles)) < LONG:
        return None
    sentence, has_blur = f"This should take about {duration(expected)}.", _has_blur(first)
    if first.depth:
        return f"{sentence} neighbours=false takes a third of that."
    is_slow = cycles > 1 or first.method in ("deq_md", "pnp", "unrolled")
    faster = "general" if is_slow else "richardson_lucy" if has_blur else None
    if faster in (None, first.method):
        return sentence
    return f"{sentence} method={faster} takes about {duration(seconds(faster, passes if faster == 'general' else 1))}."


def duration(seconds: float) -> str:
    count, unit = (seconds, "second") if seconds < 100 else (seconds / 60, "minute")
    count, unit = (count / 60, "hour") if seconds >= 6000 else (count, unit)
    rounded = max(round(count) if count < 20 else 5 * round(count / 5), 1)
    return f"{rounded} {unit}{'s' * (rounded > 1)}"


def _has_blur(plan: ChannelPlan) -> bool:
    return isinstance(plan.physics, Optics) and plan.physics.kernel is not None and plan.physics.kernel.min() >= 0


def _unknowns(plan: ChannelPlan) -> int:
    assert isinstance(plan.physics, Optics)
    shapes = ([len(span.indices()) for span in tile] for tile in plan.tiles)
    return sum(math.prod(plan.physics.scene_shape(shape)) for shape in shapes)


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
