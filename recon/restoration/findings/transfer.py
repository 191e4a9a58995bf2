"""The curve between a file's values and light, in which blur happens."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

# IEC 61966-2-1.
SLOPE, KNEE, LIFT, POWER = 12.92, 0.04045, 0.055, 2.4


@dataclass(frozen=True)
class Transfer:
    """sRGB's curve or a plain power, which leaves 0 and `white` as they are."""

    curve: Literal["srgb"] | float
    white: float

    def to_light(self, values: np.ndarray) -> np.ndarray:
        v = values / self.white
        if self.curve != "srgb":
            return self.white * np.sign(v) * np.abs(v) ** self.curve
        return self.white * np.where(v > KNEE, ((v.clip(KNEE) + LIFT) / (1 + LIFT)) ** POWER, v / SLOPE)

    def from_light(self, values: np.ndarray) -> np.ndarray:
        v = values / self.white
        if self.curve != "srgb":
            return self.white * np.sign(v) * np.abs(v) ** (1 / self.curve)
        return self.white * np.where(v > KNEE / SLOPE, (1 + LIFT) * v.clip(0) ** (1 / POWER) - LIFT, v * SLOPE)

    def deviation_in_light(self, deviation: float, light: float) -> float:
        """Of noise that has `deviation` in the file's values, at the brightness `light`."""
        ends = self.from_light(np.array(light)) + np.array([-0.5, 0.5]) * deviation
        return float(np.ptp(self.to_light(ends)))
