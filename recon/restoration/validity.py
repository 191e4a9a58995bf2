"""What each pixel says of the scene. Hot, dead, clipped, zero-filled and masked pixels are all this one idea."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np


class Validity(IntEnum):
    MEASURED = 0
    MISSING = 1  # it says nothing, and is filled in
    AT_LEAST = 2  # it was clipped, so the truth is no lower
    BLANK = 3  # it says nothing, and stays as it is


@dataclass(frozen=True)
class Pixels:
    """The measurement in linear light and its `Validity`, each as (channel, item, sample, *space)."""

    values: np.ndarray
    validity: np.ndarray

    def known(self, channel: int, *also: Validity) -> np.ndarray:
        """A channel's values, with NaN where they are neither measured nor of a validity in `also`."""
        values, validity = self.values[channel], self.validity[channel]
        if not validity.any():
            return values
        is_usable = np.isin(np.arange(len(Validity)), [Validity.MEASURED, *also])
        return np.where(is_usable[validity], values, np.nan)
