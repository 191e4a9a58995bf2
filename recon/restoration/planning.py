"""The second stage: every choice, from the findings and the user's keys. It sees no pixels."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from deepinv.physics import LinearPhysics

from recon.methods import Method, RichardsonLucy
from recon.methods.latent import LatentMethod
from recon.restoration.blind import NAMES
from recon.restoration.brightness import step_name
from recon.restoration.inspection import Channel, Findings
from recon.restoration.layout import Layout
from recon.restoration.noise import Noise
from recon.restoration.optics import Optics
from recon.restoration.settings import Settings
from recon.restoration.tiles import Tile, blocks, tiles
from recon.restoration.units import Units, suits, units_for

Methods = Callable[[str], Method]
"""The model for a name."""

Check = Literal["blur", "early stop", "noise", "stated noise", "flux"]

# Channels get one method, or their ratios would change: the first of these that any of them needs.
BY_GENERALITY = ("general", "unrolled", "blind", "blind_colour", "denoiser")
UNROLLED_NOISE = (0.004, 0.1)  # of white: what it was trained on
HIDDEN_SHARE = 0.7  # of the measured range
MEASURED_ERROR = 0.08  # of a PSF's weights; it acts on the image's detail as more noise would
NEGLIGIBLE_MISFIT = 0.3  # of the noise
VOLUME_TILE = 10  # a volume's tile may have this many times a plane's pixels, since networks see it slab by slab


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
    checks: tuple[Check, ...] = ()  # what the result is held against afterwards
    precision: str = "float32"
    batch_pixels: int = 0  # small frames are solved together, up to this many pixels
    depth: int = 0  # so many items in a row are solved as one volume
    fits_further: bool = False

    def describe(self) -> dict[str, Any]:
        return {
            "method": self.method,
            "noise": self.noise.describe(),
            "scale": self.units.scale,
            "origin": self.units.origin,
            "precision": self.precision,
            "tiles": len(self.tiles) or 1,
            **({"spacing": self.physics.spacing} if getattr(self.physics, "spacing", None) else {}),
            "brightness": step_name(self.allowed.gain is not None) if self.keeps_flux else None,
        }


@dataclass(frozen=True)
class Plan:
    findings: Findings
    channels: tuple[ChannelPlan, ...]
    dtype: str
    notes: tuple[str, ...] = ()
    wants_phase: bool = False

    @property
    def joins_planes(self) -> bool:
        return any(len(tile) == 3 for own in self.channels for tile in own.tiles)

    def describe(self, outcomes: list[dict[str, Any]] | None = None) -> dict[str, Any]:
        """The record, with how each channel's solves went if they have been made."""
        found, layout = self.findings, self.findings.layout
        record: dict[str, Any] = (
            {} if layout is None else {"axes": found.axes, "shape": found.shape, "layout": layout.describe()}
        )
        record |= {"findings": found.said, "transfer": found.transfer.curve if found.transfer else "linear"}
        record |= found.figures
        channels = [plan.describe() | (outcomes[i] if outcomes else {}) for i, plan in enumerate(self.channels)]
        if len(channels) == 1:
            return record | channels[0]
        record["method"] = ", ".join(dict.fromkeys(plan.method for plan in self.channels))
        converged = {"converged": all(outcome["converged"] for outcome in outcomes)} if outcomes else {}
        return record | converged | {"channels": channels}


def plan(findings: Findings, settings: Settings, methods: Methods) -> Plan:
    notes, layout = list(findings.said.values()), findings.layout
    if layout is None:
        slices = tuple(_plan_slice(found, settings) for found in findings.channels)
        dtype = "float32" if settings.dtype == "same" else settings.dtype
        return Plan(findings, slices, dtype, tuple(notes), getattr(settings.physics, "phase", False) is True)
    named = None if settings.method is None else methods(settings.method)
    channels = [(found, _optics(found), _noise_for(found, named)) for found in findings.channels]
    lit = [channel for channel in channels if channel[0].levels.highest > channel[0].levels.low] or channels
    name = settings.method or min(
        (_best_method(*channel, layout, settings) for channel in lit), key=BY_GENERALITY.index
    )
    is_open = settings.method is None and settings.noise.model == "auto"
    is_sky = is_open and 2 * sum(_is_night_sky(*channel) for channel in lit) >= len(lit)
    if is_sky:
        name = name if layout.space_axes == 3 else "tv"
        notes.append("Bright sources on an empty sky: the result was kept non-negative, against dark rings.")
    elif settings.method is None and layout.space_axes == 2 and _has_hidden_peaks(findings, settings):
        name = "tv"
        notes.append(
            "Clipped spots rise far above the rest, where a learned prior would make points of them: tv does not."
        )
    planned = [_plan_channel(*channel, name, is_sky, findings, settings, methods) for channel in channels]
    notes += [note for _, own in planned for note in own]
    return Plan(findings, tuple(channel for channel, _ in planned), settings.dtype, tuple(dict.fromkeys(notes)))


def _plan_slice(found: Channel, settings: Settings) -> ChannelPlan:
    units = Units(found.noise.offset, settings.scale or found.levels.peak or 1.0)
    allowed = found.noise.as_white(None).louder(settings.strength**2)
    # The pseudo-inverse makes no use of the noise.
    checks: tuple[Check, ...] = () if settings.method == "pseudo_inverse" else ("noise",)
    return ChannelPlan(found.physics, settings.method or "pnp", found.noise, allowed, units, checks=checks)


def _optics(found: Channel) -> Optics:
    assert isinstance(found.physics, Optics)
    return found.physics


def _plan_channel(
    found: Channel,
    optics: Optics,
    noise: Noise,
    name: str,
    is_sky: bool,
    findings: Findings,
    settings: Settings,
    methods: Methods,
) -> tuple[ChannelPlan, list[str]]:
    layout, allowed, notes = findings.layout, noise.as_white(optics.kernel), []
    assert layout is not None
    if is_sky and noise.gain is None and min(allowed.sigma, found.levels.highest) > 0:
        # Photon noise that equals the sky's only at the brightest pixel: its use is to keep x ≥ 0.
        noise = allowed = Noise(allowed.sigma, allowed.sigma**2 / found.levels.highest)
    method = methods(name)
    if misfit := _misfit(found, optics, allowed, settings):
        allowed = allowed._replace(sigma=math.hypot(allowed.sigma, misfit))
        notes.append(
            f"The noise is so low that an error of {_psf_error(optics, settings):.0%} in the PSF would show, "
            "and that was allowed for. psf_error=0 takes the PSF for exact."
        )
    allowed = Noise(noise.deviation(found.levels.mean)) if method.blind else allowed.louder(settings.strength**2)
    # A generative prior knows absolute brightness, so an 8-bit file is taken as it is.
    absolute = isinstance(method, LatentMethod) and findings.dtype == np.uint8
    scale = settings.scale or (findings.full_scale if absolute else None)
    units = units_for(
        found.levels, allowed, scale, keeps_constants=optics.keeps_constants, most_noise=method.most_noise
    )
    if scale is None and settings.trained_scale is not None:
        if suits(settings.trained_scale, units.scale):
            units = Units(allowed.offset, settings.trained_scale)
        else:
            notes.append(f"The model was trained with white at {settings.trained_scale:.4g}, far from this file's.")
    depth = layout.run if found.plane_distance else 0
    optics = replace(optics, spacing=(found.plane_distance, 1, 1)) if found.plane_distance else optics
    windows = _tiles((depth,) * bool(depth) + layout.space, optics, settings.tile if method.tileable else None)
    strength, keeps_flux = settings.strength if method.blind else 1.0, settings.keep_brightness and method.has_mean
    keeps_flux &= not is_sky  # its stars would pay for the noise that x ≥ 0 clips from the sky
    checks: dict[Check, bool] = {
        "blur": optics.kernel is not None and optics.kernel.min() >= 0,
        "early stop": isinstance(method, RichardsonLucy),
        "noise": not method.blind,
        "stated noise": settings.noise.gain != "auto" or settings.noise.sigma not in ("auto", 0),
        "flux": method.has_mean and optics.keeps_constants and not is_sky,
    }
    wanted = tuple(check for check, applies in checks.items() if applies)
    chosen = ChannelPlan(optics, name, noise, allowed, units, windows, strength, keeps_flux, wanted, depth=depth)
    # Six layers are too few under a widefield PSF with much light, and leave haze.
    is_counted_volume = layout.space_axes == 3 and allowed.gain is not None and checks["blur"]
    chosen = replace(chosen, fits_further=name == "general" and is_counted_volume and not is_sky)
    precision = settings.precision if method.tolerates_bfloat16 else "float32"
    return replace(chosen, precision=precision, batch_pixels=settings.tile**2 // 4 * method.tileable), notes


def _misfit(found: Channel, optics: Optics, noise: Noise, settings: Settings) -> float:
    """The noise that the PSF's own error amounts to, or 0 if that is negligible."""
    misfit = _psf_error(optics, settings) * found.detail
    return misfit if misfit > NEGLIGIBLE_MISFIT * noise.deviation(found.levels.mean) else 0.0


def _psf_error(optics: Optics, settings: Settings) -> float:
    if settings.psf_error != "auto":
        return settings.psf_error
    return MEASURED_ERROR if optics.psf and not optics.psf.is_exact and optics.keeps_constants else 0.0


def _noise_for(found: Channel, method: Method | None) -> Noise:
    """Photon noise is left only to a method and a kernel that can take it."""
    signed = (kernel := _optics(found).kernel) is not None and kernel.min() < 0
    needs_even = signed or (method is not None and method.gaussian_only and not method.blind)
    return found.even_noise if needs_even else found.noise


def _best_method(found: Channel, optics: Optics, noise: Noise, layout: Layout, settings: Settings) -> str:
    # A network that is told the noise is better where that is plain, and so surely right.
    is_told = found.is_plain and not (noise.gain and found.plane_distance)  # `general` gains little from neighbours
    if optics.is_identity and settings.noise.is_silent and not is_told:
        return NAMES[layout.counts[2]]
    if noise.gain is None and optics.is_identity:
        return "denoiser"
    is_blur = layout.space_axes == 2 and optics.factor == 1 and optics.mask is None and optics.keeps_constants
    is_white = noise.gain is None and noise.correlation is None and not _misfit(found, optics, noise, settings)
    is_familiar = UNROLLED_NOISE[0] <= noise.sigma / (found.levels.bright or 1.0) <= UNROLLED_NOISE[1]
    return (
        "unrolled" if is_blur and is_white and is_familiar else "general"
    )  # the one case in which a specialist is still ahead


def _is_night_sky(found: Channel, optics: Optics, noise: Noise) -> bool:
    """Mostly noise around zero, with sources far above it."""
    levels, sigma = found.levels, noise.as_white(optics.kernel).sigma
    is_empty = -5 * sigma < levels.low < 0 and levels.median < 3 * sigma
    return optics.kernel is not None and noise.gain is None and is_empty and levels.highest > 50 * sigma > 0


def _has_hidden_peaks(findings: Findings, settings: Settings) -> bool:
    """Unless the result will be clipped there too, as a photograph's highlights are."""
    stops_at_white = findings.dtype.kind in "iu" and settings.dtype == "same"
    return any(
        found.hidden_height > HIDDEN_SHARE * (found.levels.highest - found.levels.dark)
        and not (stops_at_white and found.levels.highest > 0.99 * findings.full_scale)
        for found in findings.channels
    )


def _tiles(shape: tuple[int, ...], optics: Optics, side: int | None) -> tuple[Tile, ...]:
    """`side` is in the result's pixels, or None for the whole image."""
    if side is None or len(shape) == 2:
        size = max(shape) if side is None else -(-side // optics.factor)
        return tuple(tiles(shape, size, optics.margin, wrap=optics.wraps))
    extra = [whole - n for whole, n in zip(optics.scene_shape(shape), shape, strict=True)]
    return tuple(blocks(shape, VOLUME_TILE * side**2, optics.volume_margins, extra, wrap=optics.wraps))
