"""The curve between a file's values and light, in which blur happens."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from recon.errors import ReconError
from recon.files import Picture
from recon.measurement.stated import Stated

# IEC 61966-2-1.
SLOPE, KNEE, LIFT, POWER = 12.92, 0.04045, 0.055, 2.4


@dataclass(frozen=True)
class Transfer:
    """sRGB's curve or a plain power, which leaves 0 and `peak_value` as they are."""

    curve: Literal["srgb"] | float
    peak_value: float

    def to_light(self, values: np.ndarray) -> np.ndarray:
        v = values / self.peak_value
        if self.curve != "srgb":
            return self.peak_value * np.sign(v) * np.abs(v) ** self.curve
        return self.peak_value * np.where(v > KNEE, ((v.clip(KNEE) + LIFT) / (1 + LIFT)) ** POWER, v / SLOPE)

    def from_light(self, values: np.ndarray) -> np.ndarray:
        v = values / self.peak_value
        if self.curve != "srgb":
            return self.peak_value * np.sign(v) * np.abs(v) ** (1 / self.curve)
        return self.peak_value * np.where(v > KNEE / SLOPE, (1 + LIFT) * v.clip(0) ** (1 / POWER) - LIFT, v * SLOPE)

    def deviation_in_light(self, deviation: float, light: float) -> float:
        """Of noise that has `deviation` in the file's values, at the brightness `light`."""
        ends = self.from_light(np.array(light)) + np.array([-0.5, 0.5]) * deviation
        return float(np.ptp(self.to_light(ends)))


def transfer_for(picture: Picture, stated: Stated, *, is_blurred: bool) -> Transfer | None:
    """None for values that are taken as linear."""
    curve = stated.transfer
    if curve == "auto":  # a gain can only be stated of linear values
        curve = "srgb" if "camera" in picture.header and is_blurred and stated.noise.gain == "auto" else "linear"
    if curve == "linear":
        return None
    if picture.pixels.dtype.kind == "f" and stated.scale is None and np.nanmedian(picture.pixels) > 1:
        raise ReconError(f"transfer={curve} needs to know which value is white. Give it, as in scale=255.")
    return Transfer(curve, stated.scale or picture.full_scale)
