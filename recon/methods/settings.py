"""Settings of a method that follow the measurement's noise and blur, and may be learned."""

import math

import torch
from torch import Tensor, nn

from recon.arguments import RemembersArguments
from recon.errors import require_number
from recon.physics.fidelity.base import SIGNATURE, Fidelity

# Of a Gaussian kernel with σ = 1.4, and the range outside which a setting stops following it.
USUAL_BANDWIDTH, BANDWIDTHS = 0.04, (0.004, 0.18)


class PowerLaw(RemembersArguments, nn.Module):
    """value · (noise level / reference)^exponent. Training adjusts the value and the exponents.

    Args:
        value: At the reference level.
        exponent: Of the noise level.
        reference: A noise level, relative to the white level.
        bandwidth_exponent: Adds a power of the share of white noise that the operator passes, so that the setting
            follows the width of a blur too.
    """

    def __init__(
        self, value: float, exponent: float = 0.0, reference: float = 0.05, bandwidth_exponent: float | None = None
    ) -> None:
        super().__init__()
        self.log_value = nn.Parameter(torch.tensor(math.log(require_number("value", value))))
        self.exponent = nn.Parameter(torch.tensor(float(exponent)))
        self.bandwidth_exponent = (
            None if bandwidth_exponent is None else nn.Parameter(torch.tensor(float(bandwidth_exponent)))
        )
        self.reference = reference

    def forward(self, fidelity: Fidelity) -> Tensor:
        """The setting, as (batch,).

        Args:
            fidelity: Gives the noise level and the operator.
        """
        logarithm = self.log_value + self.exponent * (fidelity.noise_level / self.reference).log()
        if self.bandwidth_exponent is None:
            return logarithm.exp()
        return logarithm.exp() * (fidelity.bandwidth.clamp(*BANDWIDTHS) / USUAL_BANDWIDTH) ** self.bandwidth_exponent


class LearnedLaw(PowerLaw):
    """A power law in the image's noise, times a factor that a small network reads from the fidelity's signature.

    So one setting can suit blurs, masks and downsampling alike. The factor starts at 1.

    Args:
        value: At the reference level.
        exponent: Of the noise level.
        reference: A noise level, relative to the white level.
        width: Of the network's hidden layer.
    """

    def __init__(self, value: float, exponent: float = 0.0, reference: float = 0.05, width: int = 12) -> None:
        super().__init__(value, exponent, reference)
        self.hidden, self.output = nn.Linear(SIGNATURE, width), nn.Linear(width, 1, bias=False)
        nn.init.zeros_(self.output.weight)

    def forward(self, fidelity: Fidelity) -> Tensor:
        with torch.autocast(fidelity.y.device.type, enabled=False):
            correction = self.output(self.hidden(fidelity.signature.to(self.log_value.dtype)).tanh())[:, 0]
        return (self.log_value + self.exponent * (fidelity.image_noise / self.reference).log() + correction).exp()


Setting = float | PowerLaw


def checked(key: str, setting: Setting, *, zero: bool = False) -> Setting:
    return setting if isinstance(setting, PowerLaw) else require_number(key, setting, zero=zero)


def value_for(setting: Setting, fidelity: Fidelity) -> Tensor:
    """The setting for each sample."""
    return setting(fidelity) if isinstance(setting, PowerLaw) else torch.full_like(fidelity.noise_level, setting)
