"""Settings of a method that follow the noise level, and may be learned."""

import math

import torch
from torch import Tensor, nn

from recon.errors import require_number


class PowerLaw(nn.Module):
    """value · (noise level / reference)^exponent. Training adjusts the value and the exponent."""

    def __init__(self, value: float, exponent: float = 0.0, reference: float = 0.05) -> None:
        super().__init__()
        self.log_value = nn.Parameter(torch.tensor(math.log(require_number("value", value))))
        self.exponent = nn.Parameter(torch.tensor(float(exponent)))
        self.reference = reference

    def forward(self, level: Tensor) -> Tensor:
        return (self.log_value + self.exponent * (level / self.reference).log()).exp()


Setting = float | PowerLaw


def checked(key: str, setting: Setting, *, zero: bool = False) -> Setting:
    return setting if isinstance(setting, PowerLaw) else require_number(key, setting, zero=zero)


def at_level(setting: Setting, level: Tensor) -> Tensor:
    """The setting for each sample."""
    return setting(level) if isinstance(setting, PowerLaw) else torch.full_like(level, setting)
