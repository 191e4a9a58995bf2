"""A measurement, and what each of its values says of the scene."""

from dataclasses import dataclass, field
from enum import IntEnum
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from recon.files import Picture
from recon.measurement.layout import Layout
from recon.measurement.transfer import Transfer
from recon.notes import Note

if TYPE_CHECKING:
    from recon.measurement.instruments.base import Instrument


class Validity(IntEnum):
    """Hot, dead, clipped, zero-filled, masked and unsampled values are all this one idea."""

    MEASURED = 0
    MISSING = 1  # it says nothing, and is filled in
    AT_LEAST = 2  # it was clipped, so the truth is no lower
    BLANK = 3  # it says nothing, and stays as it is
    BRIGHT = 4  # it outshines the rest, and is solved at a scale of its own


def known_values(values: np.ndarray, validity: np.ndarray, *also: Validity) -> np.ndarray:
    """With NaN where they are neither measured nor of a validity in `also`."""
    if not validity.any():
        return values
    is_usable = np.isin(np.arange(len(Validity)), [Validity.MEASURED, *also])
    return np.where(is_usable[validity], values, np.nan)


class Faults(NamedTuple):
    """Maps of what was found, in the axes of the file; for CT, as (slice, detector, angle)."""

    masked: np.ndarray  # each value's `Validity`
    subtracted: np.ndarray  # what was taken from it as no part of the scene


class Storage(NamedTuple):
    """What storing a channel did to it, in the file's units."""

    rounding: float = 0.0  # the standard deviation that it added
    jpeg_step: int | None = None


@dataclass(frozen=True)
class Measurement:
    """Values in linear light and their `Validity`, each as (channel, item, sample, *space).

    A channel is what shares one operator, one noise and one scale: a stain, a band, or a scanner's slice.
    """

    source: Picture
    values: np.ndarray
    validity: np.ndarray
    instruments: tuple["Instrument", ...]  # one for each channel, with its kernel, its coils or its angles
    notes: tuple[Note, ...] = ()
    layout: Layout | None = None  # how an image's axes became these
    transfer: Transfer | None = None  # the curve that was undone
    storage: dict[int, Storage] = field(default_factory=dict)  # by channel
    figures: dict[str, float] = field(default_factory=dict)  # for the record
    marks: tuple[Note, ...] = ()  # those of the notes that count its pixels, and so hold for no other piece
    faults: Faults | None = None

    def known(self, channel: int, *also: Validity) -> np.ndarray:
        return known_values(self.values[channel], self.validity[channel], *also)
