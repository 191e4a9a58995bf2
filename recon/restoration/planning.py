"""Every choice, from the findings and the user's keys. It is pure, and sees no pixels."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from enum import Flag, auto
from typing import Any

import numpy as np

from recon.estimation.noise import Noise
from recon.estimation.rician import rician_mean
from recon.measurement.instruments.base import Instrument
from recon.measurement.units import LEAST_NOISE, Units, suits
from recon.methods import CyclicEquilibrium, Method, PseudoInverse, RichardsonLucy
from recon.methods.deviations import Estimator
from recon.methods.latent import LatentMethod
from recon.notes import Note
from recon.regions import Region
from recon.restoration.catalogue import BY_GENERALITY, DEFAULT, SAFE, best_method, traits
from recon.restoration.inspection import Channel, Findings
from recon.restoration.settings import Settings

Methods = Callable[[str], Method]
"""The model for a name."""

FEWEST_LEVELS = 4  # a scene of fewer whole numbers is lost by rounding to them
HIDDEN_SHARE = 0.7  # of the measured range: so much light above the clipping is no ordinary highlight
COARSE = 0.8  # the correlation of adjacent pixels' noise, above which halving the grid loses next to none of it
LEAST_COARSE_NOISE = 0.015  # of the range: anything weaker and so coarse may be a soft scene's own texture
MEASURED_ERROR = 0.08  # of a PSF's weights; it acts on the image's detail as more noise would
NEGLIGIBLE_MISFIT = 0.3  # of the noise, whose level it would raise by 4%
# In the noise's standard deviations: how far below zero an empty sky reaches, its median, and its brightest source.
SKY_DEPTH, SKY_MEDIAN, LEAST_SOURCE = 5, 3, 50


class Check(Flag):
    """What a result is held against afterwards."""

    BLUR = auto()
    EARLY_STOP = auto()
    NOISE = auto()
    STATED_NOISE = auto()
    FLUX = auto()
    TEXTURE = auto()
    STABILITY = auto()
    RINGS = auto()


@dataclass(frozen=True)
class ChannelPlan:
    instrument: Instrument
    method: str
    noise: Noise  # as it was found
    allowed: Noise  # the white noise that the method allows for in its place
    units: Units
    tiles: tuple[Region, ...]
    checks: Check
    strength: float  # of a blind method, which is given no noise level
    grain: int  # it also looks for the noise on a grid that is so many times as coarse
    keeps_flux: bool
    keeps_spots: bool
    precision: str
    batch_pixels: int  # small frames are solved together, up to this many pixels
    depth: int  # so many items in a row are solved as one volume; 0 for none
    fits_further: Noise | None  # the noise down to which Richardson–Lucy steps take the result on
    edge_noise: Noise | None  # denoising in colour removes no more than this can have been
    saves_cycles: bool  # a window decides how many cycles the rest gets
    is_magnitude: bool  # its noise is Rician, whose lift is undone
    frame_tiles: tuple[Region, ...]  # for the means of many planes, where those are pooled further
    estimator: Estimator | None  # of the deviations
    keeps_bands: bool
    stays: bool = False  # its measured pixels are kept as they came

    def describe(self) -> dict[str, Any]:
        step = "mean residual added" if self.allowed.gain is None else "smoothed Richardson–Lucy step"
        return {
            "method": self.method,
            "noise": self.noise.describe(),
            "noise_allowed": self.allowed.describe(),
            "scale": self.units.scale,
            "origin": self.units.origin,
            "precision": self.precision,
            "tiles": len(self.tiles),
            **({"spacing": self.instrument.spacing} if self.instrument.spacing else {}),
            "brightness": step if self.keeps_flux else None,
            **({"uncertainty": {"by": by.kind, "factor": by.factor}} if (by := self.estimator) else {}),
        }


@dataclass(frozen=True)
class Plan:
    findings: Findings
    channels: tuple[ChannelPlan, ...]
    dtype: str
    notes: tuple[Note, ...]
    fault_maps: bool = False

    @property
    def joins_planes(self) -> bool:
        return any(channel.tiles[0].is_volume for channel in self.channels)


def plan(findings: Findings, settings: Settings, methods: Methods, *, may_be_float: bool = True) -> Plan:
    """`may_be_float` says that the output can hold floats where the input had whole numbers."""
    named = None if settings.method is None else methods(settings.method)
    channels = [(channel, _noise_for(channel, named)) for channel in findings.channels]
    lit = [pair for pair in channels if pair[0].levels.highest > pair[0].levels.low] or channels
    is_open = settings.method is None and settings.noise.model == "auto"
    is_sky = is_open and bool(2 * sum(_is_night_sky(*pair) for pair in lit) >= len(lit))
    name, notes = (settings.method, []) if settings.method else _choose_method(lit, is_sky, findings, settings)
    planned = [_plan_channel(*pair, name, methods(name), is_sky, findings, settings) for pair in channels]
    notes += [note for _, its_notes in planned for note in its_notes]
    dtype, is_whole = settings.dtype, settings.dtype == "same" and findings.dtype.kind in "iu"
    if is_whole and may_be_float and all(0 < c.levels.peak - c.levels.dark < FEWEST_LEVELS for c, _ in lit):
        dtype, notes = "float32", [*notes, Note("floats")]
    said = (*findings.notes, *dict.fromkeys(notes))
    return Plan(findings, tuple(channel for channel, _ in planned), dtype, said, settings.fault_maps)


def _choose_method(
    lit: list[tuple[Channel, Noise]], is_sky: bool, findings: Findings, settings: Settings
) -> tuple[str, list[Note]]:
    def best(channel: Channel, noise: Noise) -> str:
        # For photons, pooling the planes gains more than knowing the noise does.
        is_plain = channel.is_plain and not (noise.gain and channel.plane_distance)
        return best_method(
            is_denoising=channel.instrument.is_identity,
            is_noise_known=is_plain or not (settings.noise.is_unstated or settings.noise.model == "speckle"),
            has_photons=noise.gain is not None,
            samples=findings.layout.counts[2] if findings.layout else 1,
        )

    swap, reasons = {"method": DEFAULT, "safer": SAFE}, []
    if any(channel.loses_to_filter for channel in findings.channels):
        reasons.append(Note("filter_wins", swap))
    if not is_sky and not findings.is_volume and _has_hidden_peaks(findings, settings):
        reasons.append(Note("hidden_peaks", {"safer": SAFE}))
    if findings.diverged:
        reasons.append(Note("diverged", swap))
    is_unsafe = reasons or (is_sky and not findings.is_volume)
    name = SAFE if is_unsafe else min((best(*pair) for pair in lit), key=BY_GENERALITY.index)
    return name, reasons + [Note("night_sky")] * is_sky


def _plan_channel(
    channel: Channel, noise: Noise, name: str, method: Method, is_sky: bool, findings: Findings, settings: Settings
) -> tuple[ChannelPlan, list[Note]]:
    instrument, levels, measured = channel.instrument, channel.levels, allowed_noise(channel, noise, settings)
    notes = [Note("held_out", {"factor": channel.noise_factor})] * (channel.noise_factor != 1)
    if is_sky and noise.gain is None and min(sky := noise.as_white(instrument.kernel).sigma, levels.highest) > 0:
        # Photon noise that equals the sky's only at the brightest pixel: its use is to keep x ≥ 0.
        noise = Noise(sky, sky**2 / levels.highest)
        measured = measured._replace(gain=noise.gain)
    if _misfit(channel, noise, settings) and channel.noise_factor >= 1:
        notes.append(Note("psf_error", {"share": _psf_error(instrument, settings)}))
    allowed = (
        Noise(noise.deviation(levels.mean)) if method.blind else measured.with_variance_times(settings.strength**2)
    )
    # A generative prior knows absolute brightness, so an 8-bit file is taken as it is.
    is_absolute = isinstance(method, LatentMethod) and findings.dtype == np.uint8
    scale = settings.scale or (findings.full_scale if is_absolute else None)
    units = instrument.units(levels, allowed, scale, method.most_noise)
    if scale is None and settings.trained_scale is not None and instrument.is_image:
        if suits(settings.trained_scale, units.scale):
            units = Units(allowed.offset, settings.trained_scale)
        else:
            notes.append(Note("trained_scale", {"scale": settings.trained_scale}))
    depth, space = 0, findings.layout.space if findings.layout else ()
    if channel.plane_distance and findings.layout:
        depth, instrument = findings.layout.run, instrument.with_spacing((channel.plane_distance, 1, 1))
    steps = settings.uncertainty_steps
    estimator = Estimator.of(method, steps if settings.method else None) if steps else None
    if estimator and estimator.kind == "bootstrap" and not estimator.factor:
        notes.append(Note("uncalibrated", {"method": name}))
    has_chain = estimator and estimator.steps
    pools_further = depth and traits(name).pools_planes and not (settings.needs_volumes or has_chain)
    if is_magnitude := settings.noise.model == "rician":
        notes.append(Note("rician", {"floor": rician_mean(0.0, noise.sigma)}))
    if (grain := _grain(channel, noise) if method.blind and settings.method is None and not depth else 1) > 1:
        notes.append(Note("coarse_noise", {"grain": grain}))
    checks = _checks(instrument, method, is_sky, settings)
    is_counted_volume = findings.is_volume and allowed.gain is not None and Check.BLUR in checks
    is_grey_plane = findings.layout is not None and findings.layout.counts[2] == 1 and len(space) == 2 and not depth
    shows_spots = is_grey_plane and instrument.keeps_constants and instrument.factor == 1
    is_colour = findings.layout is not None and findings.layout.counts[2] == 3
    # A blind network may rightly remove more than was estimated, as where the noise is uneven.
    has_edges_at_risk = is_colour and instrument.is_identity and traits(name).softens_colours and not noise.is_coarse
    # Never below the noise that is there, which further steps would fit without bound.
    further = allowed if settings.strength > 1 else measured
    return ChannelPlan(
        instrument,
        name,
        noise,
        allowed,
        units,
        tuple(instrument.regions((depth,) * bool(depth) + space, settings.tile if method.tileable else None)),
        checks,
        strength=settings.strength if method.blind else 1.0,
        grain=grain,
        # A sky's stars would pay for the noise that x ≥ 0 clips from it.
        keeps_flux=settings.keep_brightness and method.has_mean and instrument.is_image and not is_sky,
        keeps_spots=settings.keep_brightness and traits(name).dims_spots and shows_spots,
        precision=settings.precision if method.tolerates_bfloat16 and instrument.is_image else "float32",
        batch_pixels=settings.tile**2 // 4 * method.tileable,
        depth=depth,
        fits_further=further if traits(name).leaves_haze and is_counted_volume and not is_sky else None,
        edge_noise=measured.with_variance_times(settings.strength**2) if has_edges_at_risk else None,
        saves_cycles=settings.method is None and isinstance(method, CyclicEquilibrium) and instrument.is_image,
        is_magnitude=is_magnitude,
        frame_tiles=tuple(instrument.regions(space, settings.tile)) if pools_further else (),
        estimator=estimator,
        keeps_bands=settings.keeps_bands,
    ), notes


def _grain(channel: Channel, noise: Noise) -> int:
    levels = channel.levels
    if not noise.correlation or noise.deviation(levels.mean) < LEAST_COARSE_NOISE * (levels.bright - levels.dark):
        return 1
    return 2 if noise.correlation.neighbours > COARSE else 1


def _checks(instrument: Instrument, method: Method, is_sky: bool, settings: Settings) -> Check:
    is_blurred = instrument.kernel is not None and instrument.kernel.min() >= 0
    is_comparable = instrument.keeps_constants and instrument.factor == 1 and not instrument.has_depth  # with its input
    applies = {
        Check.BLUR: is_blurred,
        Check.STABILITY: is_blurred and is_comparable and settings.method is None,
        Check.RINGS: is_blurred and is_comparable and settings.method is None and bool(settings.bright_objects),
        Check.EARLY_STOP: isinstance(method, RichardsonLucy),
        Check.NOISE: not (method.blind or isinstance(method, PseudoInverse)),  # these make no use of the level
        Check.STATED_NOISE: settings.noise.gain != "auto" or settings.noise.sigma not in ("auto", 0),
        Check.TEXTURE: instrument.is_identity and settings.method is None and settings.noise.is_unstated,
        Check.FLUX: method.has_mean and instrument.keeps_constants and not is_sky,
    }
    return Check(sum(check.value for check in Check if applies[check]))


def allowed_noise(channel: Channel, noise: Noise, settings: Settings) -> Noise:
    """White noise that stands for `noise` and the PSF's error, at the level of the channel's trial."""
    factor, levels = channel.noise_factor, channel.levels
    # The trial may lower what was guessed, but not what the user stated, or what storing the file surely added.
    misfit = _misfit(channel, noise, settings) * (factor if settings.psf_error == "auto" else 1)
    white = noise.as_white(channel.instrument.kernel).with_variance_times(factor**2)
    weakest = max(channel.rounding, LEAST_NOISE * (levels.bright - levels.dark) * channel.instrument.is_image)
    floor = factor * weakest if factor > 1 else channel.rounding
    return white._replace(sigma=math.hypot(white.sigma, misfit)).at_least(floor)


def _misfit(channel: Channel, noise: Noise, settings: Settings) -> float:
    """The noise that the PSF's error amounts to, or 0 if that is negligible."""
    misfit, white = _psf_error(channel.instrument, settings) * channel.detail, noise.as_white(channel.instrument.kernel)
    return misfit if misfit > NEGLIGIBLE_MISFIT * white.deviation(channel.levels.mean) else 0.0


def _psf_error(instrument: Instrument, settings: Settings) -> float:
    if settings.psf_error != "auto":
        return settings.psf_error
    return MEASURED_ERROR if instrument.psf and not instrument.psf.is_exact and instrument.keeps_constants else 0.0


def _noise_for(channel: Channel, method: Method | None) -> Noise:
    """Photon noise is left only to a method and a kernel that can take it."""
    is_signed = (kernel := channel.instrument.kernel) is not None and kernel.min() < 0
    needs_even = is_signed or (method is not None and method.gaussian_only and not method.blind)
    return channel.even_noise if needs_even else channel.noise


def _is_night_sky(channel: Channel, noise: Noise) -> bool:
    """Mostly noise around zero, with sources far above it."""
    levels, kernel = channel.levels, channel.instrument.kernel
    sigma = noise.as_white(kernel).sigma
    is_empty = -SKY_DEPTH * sigma < levels.low < 0 and levels.median < SKY_MEDIAN * sigma
    return kernel is not None and noise.gain is None and is_empty and levels.highest > LEAST_SOURCE * sigma > 0


def _has_hidden_peaks(findings: Findings, settings: Settings) -> bool:
    """Unless the result will be clipped there too, as a photograph's highlights are."""
    stops_at_white = findings.dtype.kind in "iu" and settings.dtype == "same"
    return any(
        channel.hidden_height > HIDDEN_SHARE * (channel.levels.highest - channel.levels.dark)
        and not (stops_at_white and channel.levels.highest > 0.99 * findings.full_scale)
        for channel in findings.channels
    )
