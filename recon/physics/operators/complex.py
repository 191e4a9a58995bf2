"""Complex images and measurements as real channels: the real parts, and then the imaginary ones."""

import torch
from deepinv import physics as deepinv_physics
from deepinv.physics import LinearPhysics, PhaseRetrieval, Physics
from torch import Tensor

from recon.errors import ReconError
from recon.physics.noise.models import GaussianNoise
from recon.physics.operators.base import Physics as OwnPhysics
from recon.physics.operators.foreign import detached_copy


def as_channels(x: Tensor) -> Tensor:
    return torch.cat([x.real, x.imag], dim=1) if x.is_complex() else x


def as_complex(x: Tensor) -> Tensor:
    return torch.complex(*x.chunk(2, dim=1))


def needs_complex(physics: Physics) -> bool:
    """Whether it says that it takes complex images."""
    dtype = getattr(physics, "dtype", None)
    is_theirs = isinstance(physics, deepinv_physics.CompressedSensing | deepinv_physics.PtychographyLinearOperator)
    return isinstance(physics, PhaseRetrieval) or (is_theirs and (dtype is None or dtype.is_complex))


def gives_complex(physics: Physics) -> bool:
    """Whether `in_channels` made it for a caller whose images are complex, and so whose results are to be."""
    return getattr(physics, "has_complex_caller", False)


def in_channels(physics: Physics, complex_image: bool, complex_measurement: bool) -> Physics:
    """The same operator between real tensors."""
    if not (complex_image or complex_measurement):
        return physics
    if isinstance(physics, OwnPhysics):  # it is real, and takes each channel alone
        twin = detached_copy(physics)
        twin.noise_model = _noise_of_parts(physics.noise_model)
        return twin
    kind = _LinearInChannels if isinstance(physics, LinearPhysics) else InChannels
    return kind(physics, complex_image, complex_measurement)


def _noise_of_parts(noise: deepinv_physics.NoiseModel) -> GaussianNoise:
    if not isinstance(noise, deepinv_physics.GaussianNoise | deepinv_physics.ZeroNoise):
        raise ReconError(f"A complex measurement cannot have {type(noise).__name__}. Give it a GaussianNoise.")
    return GaussianNoise(torch.as_tensor(getattr(noise, "sigma", 0.0)).real / 2**0.5)  # torch shares σ² between the two


class InChannels(Physics):
    nonnegative = False

    def __init__(self, inner: Physics, complex_image: bool, complex_measurement: bool) -> None:
        noise = _noise_of_parts(inner.noise_model) if complex_measurement else inner.noise_model
        super().__init__(A=None, noise_model=noise)
        self.inner, self.complex_image, self.complex_measurement = inner, complex_image, complex_measurement

    def A(self, x: Tensor) -> Tensor:
        return as_channels(self.inner.A(as_complex(x) if self.complex_image else x))

    def sensor(self, y: Tensor) -> Tensor:
        return as_channels(self.inner.sensor(self._measurement(y)))

    def _measurement(self, y: Tensor) -> Tensor:
        return as_complex(y) if self.complex_measurement else y

    def _image(self, x: Tensor) -> Tensor:
        return as_channels(x + 0j) if self.complex_image else x.real


class _LinearInChannels(InChannels, LinearPhysics):
    def A_adjoint(self, y: Tensor) -> Tensor:
        return self._image(self.inner.A_adjoint(self._measurement(y)))
