"""What a measurement's values show: their noise, their brightness and their detail. It knows nothing of methods."""

from dataclasses import dataclass, field, replace

import numpy as np

from recon.errors import ReconError
from recon.estimation.correlation import Denoise
from recon.estimation.counts import photon_step
from recon.estimation.detail import detail
from recon.estimation.neighbours import FARTHEST, plane_distance
from recon.estimation.noise import Noise, is_surely_white
from recon.measurement.base import Measurement, Storage, Validity
from recon.measurement.findings.saturation import hidden_height
from recon.measurement.instruments.base import Instrument
from recon.measurement.layout import Layout
from recon.measurement.units import Levels
from recon.networks.stacks import GROUP
from recon.notes import Note
from recon.restoration.settings import Settings

FINEST_JPEG = 2.0  # its error, over that of rounding


@dataclass(frozen=True)
class Channel:
    """What was found of values that share one operator, one noise and one scale."""

    instrument: Instrument
    noise: Noise
    even_noise: Noise  # the same, for a method that needs it to be even, unless the user has said otherwise
    levels: Levels
    hidden_height: float = 0.0  # of the light above its clipped pixels
    is_plain: bool = False  # its noise is white and even, or that of counted photons alone
    detail: float = 0.0  # of a blurred image
    plane_distance: float | None = None  # in pixels, where the planes of a stack can help one another
    rounding: float = 0.0  # the standard deviation that storing it added, unless the user has stated the noise
    is_jpeg: bool = False
    # What held-out values showed:
    noise_factor: float = 1.0  # on the noise's standard deviation
    loses_to_filter: bool = False  # a plain filter and the safe method both predict them better than the default


@dataclass(frozen=True)
class Findings:
    """All that a plan is made from. It has no pixels."""

    channels: tuple[Channel, ...]
    layout: Layout | None = None  # of an image
    dtype: np.dtype = field(default_factory=lambda: np.dtype(np.float32))  # of the result, unless the user names one
    full_scale: float = 1.0  # the white level in that type
    notes: tuple[Note, ...] = ()
    diverged: bool = False  # the default method did, at a first attempt

    @property
    def is_volume(self) -> bool:
        return self.layout is not None and self.layout.space_axes == 3


def inspect(measurement: Measurement, settings: Settings, denoise: Denoise) -> Findings:
    channels = tuple(_inspect(measurement, number, settings, denoise) for number in range(len(measurement.values)))
    pools = settings.neighbours == "auto" and any(channel.plane_distance for channel in channels)
    like, notes = (
        settings.instrument.result_like(measurement.source),
        (*measurement.notes, *[Note("neighbours")] * pools),
    )
    return Findings(channels, measurement.layout, like.pixels.dtype, like.full_scale, notes)


def _inspect(measurement: Measurement, number: int, settings: Settings, denoise: Denoise) -> Channel:
    instrument, transfer, request = measurement.instruments[number], measurement.transfer, settings.noise
    values, bounded = measurement.known(number), measurement.known(number, Validity.AT_LEAST)

    def in_light(deviation: float) -> float:
        return transfer.deviation_in_light(deviation, float(np.nanmedian(bounded))) if transfer else deviation

    request = request if request.sigma == "auto" else replace(request, sigma=in_light(request.sigma))
    noise, even = instrument.noise(values, request, denoise)
    # Smooth areas round to one value, and so seem to have no noise. There a JPEG's errors are near their largest.
    storage = measurement.storage.get(number, Storage())
    rounding, stored = in_light(storage.rounding), in_light(max(storage.rounding, (storage.jpeg_step or 0) / 2))
    # Noise that the colours share is the mark of a JPEG too, if one of so fine a step that its grid did not show.
    guessed = max(stored, FINEST_JPEG * rounding) if noise.correlation else stored
    # Coarse noise has the JPEG's error in it already.
    noise, even = (found.at_least(rounding if found.is_coarse else guessed) for found in (noise, even))
    levels, is_plain = instrument.levels(bounded, noise, settings.device), False
    if settings.method is None and instrument.is_identity and request.is_unstated:
        if step := photon_step(values, noise):
            noise, stored = Noise(gain=step), 0.0
        is_plain = step is not None or is_surely_white(values, noise, denoise)
    is_clipped = measurement.validity[number] == Validity.AT_LEAST
    return Channel(
        instrument,
        noise,
        even,
        levels,
        hidden_height(bounded, is_clipped) if is_clipped.any() else 0.0,
        is_plain,
        0.0 if instrument.kernel is None else detail(values, noise.deviation(levels.mean)),
        _plane_distance(values, instrument, measurement.layout, settings, denoise),
        stored,
        bool(storage.jpeg_step),
    )


def _plane_distance(
    values: np.ndarray, instrument: Instrument, layout: Layout | None, settings: Settings, denoise: Denoise
) -> float | None:
    run = layout.run if layout else 1
    if settings.needs_volumes:
        return 1.0 if instrument.kernel is None and run > 1 else None
    can_help = instrument.is_identity and run >= GROUP
    if settings.neighbours is True and not can_help:
        raise ReconError(f"neighbours=true is for denoising {GROUP} or more planes, with no psf or mask. Leave it out.")
    if not (settings.neighbours and can_help):
        return None
    first = len(values) // run // 2 * run
    distance = plane_distance(values[first : first + run], denoise)
    return min(distance, FARTHEST) if distance <= FARTHEST or settings.neighbours is True else None
