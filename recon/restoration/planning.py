"""The second stage: every choice, from the findings and the user's keys. It sees no pixels."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from deepinv.physics import LinearPhysics

from recon.methods import Method
from recon.methods.latent import LatentMethod
from recon.restoration.blind import NAMES
from recon.restoration.brightness import step_name
from recon.restoration.inspection import Channel, Findings
from recon.restoration.layout import Layout
from recon.restoration.noise import Noise
from recon.restoration.optics import Optics
from recon.restoration.settings import Settings
from recon.restoration.tiles import Tile, tiles
from recon.restoration.units import Units, suits, units_for

Methods = Callable[[str], Method]
"""The model for a name."""

UNROLLED_REACH = 31  # the widest kernel for which the trained `unrolled` is preferred to `pnp`
VOLUME_TILE = 3  # a volume's tile may have this many times a plane's pixels: its methods need less memory


@dataclass(frozen=True)
class ChannelPlan:
    physics: Optics | LinearPhysics
    method: str
    noise: Noise  # as it was found
    allowed: Noise  # the white noise that the method allows for in its place
    units: Units
    tiles: tuple[Tile, ...] = ()
    strength: float = 1.0  # of a blind method, which is told no noise
    keeps_flux: bool = False

    def describe(self) -> dict[str, Any]:
        return {
            "method": self.method,
            "noise": self.noise.describe(),
            "scale": self.units.scale,
            "origin": self.units.origin,
            "tiles": len(self.tiles) or 1,
            "brightness": step_name(self.allowed.gain is not None) if self.keeps_flux else None,
        }


@dataclass(frozen=True)
class Plan:
    findings: Findings
    channels: tuple[ChannelPlan, ...]
    dtype: str
    notes: tuple[str, ...] = ()

    def describe(self, outcomes: list[dict[str, Any]] | None = None) -> dict[str, Any]:
        """The record, with how each channel's solves went if they have been made."""
        found, layout = self.findings, self.findings.layout
        record = {} if layout is None else {"axes": found.axes, "shape": found.shape, "layout": layout.describe()}
        channels = [plan.describe() | (outcomes[i] if outcomes else {}) for i, plan in enumerate(self.channels)]
        if len(channels) == 1:
            return record | channels[0]
        record["method"] = ", ".join(dict.fromkeys(plan.method for plan in self.channels))
        converged = {"converged": all(outcome["converged"] for outcome in outcomes)} if outcomes else {}
        return record | converged | {"channels": channels}


def plan(findings: Findings, settings: Settings, methods: Methods) -> Plan:
    if findings.layout is None:
        (found,) = findings.channels
        units = Units(found.noise.offset, settings.scale or found.levels.peak or 1.0)
        allowed = found.noise.as_white(None).louder(settings.strength**2)
        whole = ChannelPlan(found.physics, settings.method or "pnp", found.noise, allowed, units)
        return Plan(findings, (whole,), "float32" if settings.dtype == "same" else settings.dtype, findings.notes)
    planned = [_plan_channel(found, findings, settings, methods) for found in findings.channels]
    notes = [*findings.notes, *(note for _, notes in planned for note in notes)]
    return Plan(findings, tuple(channel for channel, _ in planned), settings.dtype, tuple(dict.fromkeys(notes)))


def _plan_channel(
    found: Channel, findings: Findings, settings: Settings, methods: Methods
) -> tuple[ChannelPlan, list[str]]:
    optics, layout, notes = found.physics, findings.layout, []
    assert isinstance(optics, Optics) and layout is not None
    noise = _noise_for(found, optics, None if settings.method is None else methods(settings.method))
    name, allowed = (
        settings.method or _best_method(found, optics, noise, layout, settings),
        noise.as_white(optics.kernel),
    )
    is_open = settings.method is None and settings.noise.model == "auto"
    if is_open and optics.kernel is not None and _is_night_sky(found, allowed):
        # Photon noise that equals the sky's only at the brightest pixel: its use is to keep x ≥ 0.
        name = "tv"
        noise = allowed = Noise(allowed.sigma, allowed.sigma**2 / found.levels.highest)
        notes.append("Bright sources on an empty sky: the result was kept non-negative, against dark rings.")
    method = methods(name)
    allowed = Noise(noise.deviation(found.levels.mean)) if method.blind else allowed.louder(settings.strength**2)
    # A generative prior knows absolute brightness, so an 8-bit file is taken as it is.
    absolute = isinstance(method, LatentMethod) and findings.dtype == np.uint8
    scale = settings.scale or (findings.full_scale if absolute else None)
    units = units_for(found.levels, allowed, scale, shiftable=optics.shiftable, most_noise=method.most_noise)
    if scale is None and settings.trained_scale is not None:
        if suits(settings.trained_scale, units.scale):
            units = Units(allowed.offset, settings.trained_scale)
        else:
            notes.append(f"The model was trained with white at {settings.trained_scale:.4g}, far from this file's.")
    windows = _tiles(layout, optics, settings.tile if method.tileable else None)
    strength, keeps_flux = settings.strength if method.blind else 1.0, settings.keep_brightness and method.has_mean
    return ChannelPlan(optics, name, noise, allowed, units, windows, strength, keeps_flux), notes


def _noise_for(found: Channel, optics: Optics, method: Method | None) -> Noise:
    """Photon noise is left only to a method and a kernel that can take it."""
    signed = optics.kernel is not None and optics.kernel.min() < 0
    needs_even = signed or (method is not None and method.gaussian_only and not method.blind)
    return found.even_noise if needs_even else found.noise


def _best_method(found: Channel, optics: Optics, noise: Noise, layout: Layout, settings: Settings) -> str:
    if optics.is_identity and settings.noise.is_silent:
        # A network that is told the level is better at even, white noise, if the level is right.
        return "denoiser" if found.is_plainly_white else NAMES[layout.counts[2]]
    if layout.space_axes == 3:
        return "tv"
    if optics.factor > 1 or optics.mask is not None:
        return "pnp"
    if noise.gain is not None:
        return "deq_md"
    if optics.kernel is None:
        return "denoiser"
    return "unrolled" if max(optics.kernel.shape) <= UNROLLED_REACH and optics.kernel.min() >= 0 else "pnp"


def _is_night_sky(found: Channel, noise: Noise) -> bool:
    """Mostly noise around zero, with sources far above it."""
    levels, sigma = found.levels, noise.sigma
    is_empty = -5 * sigma < levels.low < 0 and levels.median < 3 * sigma
    return noise.gain is None and is_empty and levels.highest > 50 * sigma > 0


def _tiles(layout: Layout, optics: Optics, side: int | None) -> tuple[Tile, ...]:
    """`side` is in the result's pixels, or None for the whole image."""
    *depth, height, width = layout.space
    if side and depth and optics.kernel is not None:
        side = min(side, math.isqrt(VOLUME_TILE * side**2 // (depth[0] + len(optics.kernel))))
    size = max(height, width) if side is None else -(-side // optics.factor)
    return tuple(tiles((height, width), size, optics.margin, wrap=optics.wraps))
