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
from recon.restoration.units import LEAST_NOISE, Units, suits, units_for

Methods = Callable[[str], Method]
"""The model for a name."""

Check = Literal["blur", "early stop", "noise", "stated noise", "flux", "texture"]

# Channels get one method, or their ratios would change: the first of these that any of them needs.
BY_GENERALITY = ("deq", "blind", "blind_colour", "denoiser")
FEWEST_LEVELS = 4  # a scene of fewer whole numbers is lost by rounding to them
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
    fits_further: Noise | None = None  # the noise down to which Richardson–Lucy steps take the result on
    stays: bool = False  # its measured pixels are kept as they came
    saves_cycles: bool = False  # a window decides how many cycles the rest gets

    def describe(self) -> dict[str, Any]:
        return {
            "method": self.method,
            "noise": self.noise.describe(),
            "noise_allowed": self.allowed.describe(),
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
        notes += _trial_notes(findings.channels[0])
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
    if settings.method is None and any(found.trial.loses_to_filter for found in findings.channels):
        name = "tv"
        notes.append("A plain filter predicted held-out pixels better than deq did, so tv, which is safer, was used.")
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
    dtype, is_whole = settings.dtype, settings.dtype == "same" and findings.dtype.kind in "iu"
    if is_whole and settings.may_be_float and all(0 < f.levels.peak - f.levels.dark < FEWEST_LEVELS for f, *_ in lit):
        dtype = "float32"
        notes.append("The scene spans too few whole numbers to be rounded to them, so the result is float32.")
    return Plan(findings, tuple(channel for channel, _ in planned), dtype, tuple(dict.fromkeys(notes)))


def slice_units(found: Channel, settings: Settings) -> Units:
    return Units(found.noise.offset, settings.scale or found.levels.peak or 1.0)


def _trial_notes(found: Channel) -> list[str]:
    sentence = (
        f"Values that were held out were predicted best with {found.trial.factor:g} times the noise that was first "
        "allowed for, so that was used. noise.sigma or noise.gain sets the level."
    )
    return [sentence] * (found.trial.factor != 1)


def _plan_slice(found: Channel, settings: Settings) -> ChannelPlan:
    units = slice_units(found, settings)
    allowed = found.noise.as_white(None).louder((found.trial.factor * settings.strength) ** 2)
    # The pseudo-inverse makes no use of the noise.
    checks: tuple[Check, ...] = () if settings.method == "pseudo_inverse" else ("noise",)
    return ChannelPlan(found.physics, settings.method or "deq", found.noise, allowed, units, checks=checks)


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
    layout, allowed, notes = findings.layout, allowed_noise(found, noise, settings), _trial_notes(found)
    assert layout is not None
    if is_sky and noise.gain is None and min(sky := noise.as_white(optics.kernel).sigma, found.levels.highest) > 0:
        # Photon noise that equals the sky's only at the brightest pixel: its use is to keep x ≥ 0.
        noise = Noise(sky, sky**2 / found.levels.highest)
        allowed = allowed._replace(gain=noise.gain)
    method, unscaled = methods(name), allowed
    if _misfit(found, noise, settings) and found.trial.factor >= 1:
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
        "texture": optics.is_identity and settings.method is None and settings.noise.is_silent,
        "flux": method.has_mean and optics.keeps_constants and not is_sky,
    }
    wanted = tuple(check for check, applies in checks.items() if applies)
    chosen = ChannelPlan(optics, name, noise, allowed, units, windows, strength, keeps_flux, wanted, depth=depth)
    # These networks leave haze under a widefield PSF with much light.
    is_counted_volume = layout.space_axes == 3 and allowed.gain is not None and checks["blur"]
    if name in ("deq", "general") and is_counted_volume and not is_sky:
        # Never below the noise that is there, which those steps would fit without bound.
        chosen = replace(chosen, fits_further=allowed if settings.strength > 1 else unscaled)
    chosen = replace(chosen, saves_cycles=name == "deq" and settings.method is None)
    precision = settings.precision if method.tolerates_bfloat16 else "float32"
    return replace(chosen, precision=precision, batch_pixels=settings.tile**2 // 4 * method.tileable), notes


def allowed_noise(found: Channel, noise: Noise, settings: Settings) -> Noise:
    """White noise that stands for `noise` and the PSF's error, at the level of the channel's trial."""
    white, misfit = noise.as_white(_optics(found).kernel), _misfit(found, noise, settings)
    factor = found.trial.factor
    # The trial may lower what was guessed, but not what the user stated, or what storing the file surely added.
    misfit *= factor if settings.psf_error == "auto" else 1
    white = white.louder(factor**2)
    weakest = max(found.rounding, LEAST_NOISE * (found.levels.bright - found.levels.dark))
    floor = factor * weakest if factor > 1 else found.rounding
    return white._replace(sigma=math.hypot(white.sigma, misfit)).at_least(floor)


def _misfit(found: Channel, noise: Noise, settings: Settings) -> float:
    """The noise that the PSF's own error amounts to, or 0 if that is negligible."""
    misfit = _psf_error(optics := _optics(found), settings) * found.detail
    return misfit if misfit > NEGLIGIBLE_MISFIT * noise.as_white(optics.kernel).deviation(found.levels.mean) else 0.0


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
    is_told = found.is_plain and not (noise.gain and found.plane_distance)  # `deq` gains little from neighbours
    if optics.is_identity and settings.noise.is_silent and not is_told:
        return NAMES[layout.counts[2]]
    return "denoiser" if noise.gain is None and optics.is_identity else "deq"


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
