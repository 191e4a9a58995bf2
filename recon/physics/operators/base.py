"""What our operators add to deepinv's `LinearPhysics`."""

import copy
from typing import Any, Self

import torch
from deepinv.physics import LinearPhysics, NoiseModel
from torch import Tensor
from torch.nn import functional

from recon.physics.noise.models import GaussianNoise
from recon.solvers import batch


def plain_sensor(y: Tensor) -> Tensor:
    return y


class Physics(LinearPhysics):
    """A picklable linear operator that can say what it knows in closed form."""

    nonnegative = True  # whether x ≥ 0 gives Ax ≥ 0, as photon counts need
    has_exact_resolvent = False
    mixes_planes = False  # it blurs a volume in depth
    spacing: tuple[float, ...] | None = None  # of a volume's voxels along z, y and x, in any one unit

    def __init__(self, noise_model: NoiseModel | None = None) -> None:
        # deepinv's defaults here are lambdas, which cannot be pickled.
        noise_model = GaussianNoise(0.0) if noise_model is None else noise_model
        super().__init__(A=None, noise_model=noise_model, sensor_model=plain_sensor)

    def forward(self, x: Tensor, **parameters: Any) -> Tensor:
        if not x.is_complex():
            return super().forward(x, **parameters)
        return self.sensor(self.noise(torch.complex(self.A(x.real, **parameters), self.A(x.imag)), **parameters))

    def take_samples(self, index: Tensor) -> Self:
        """The operator for some samples of the batch."""
        return self

    def squared_norm(self, x: Tensor) -> Tensor | None:
        """A tight bound on ‖A‖² for images like `x`, for all samples or for each; None if unknown."""
        return None

    def resolvent(self, v: Tensor, gamma: Tensor) -> Tensor:
        """(I + γAᵀA)⁻¹v, with γ shaped to broadcast. Unless `has_exact_resolvent`, a preconditioner for it."""
        return v

    def first_guess(self, y: Tensor) -> Tensor:
        return self.A_adjoint(y)

    def masked(self, y: Tensor) -> Tensor:
        """`y` with zeros where nothing was measured."""
        return y

    def frame(self, x: Tensor) -> Tensor:
        """The part of the scene that the measurement shows."""
        return x

    def prox_l2(self, z: Tensor, y: Tensor, gamma: float | Tensor, **options: object) -> Tensor:
        """argmin γ/2 ‖Ax − y‖² + ½‖x − z‖²."""
        if not self.has_exact_resolvent:
            return super().prox_l2(z, y, gamma, **options)
        back = self.A_adjoint(y)
        weight = batch.spread(torch.as_tensor(gamma, dtype=back.dtype, device=back.device), back)
        return self.resolvent(z + weight * back, weight)

    def _copy(self, **buffers: Tensor) -> Self:
        """A copy that shares its tensors, but for `buffers`."""
        part = copy.copy(self)
        part._buffers, part._modules = self._buffers | buffers, dict(self._modules)
        part._parameters = {name: value for name, value in self._parameters.items() if name not in buffers}
        return part


class Identity(Physics):
    """Ax = x: denoising.

    Args:
        noise_model: The noise that a call adds, and that methods assume. By default there is none.
    """

    has_exact_resolvent = True

    def A(self, x: Tensor, **parameters: Any) -> Tensor:
        return x

    def A_adjoint(self, y: Tensor, **parameters: Any) -> Tensor:
        return y

    def squared_norm(self, x: Tensor) -> Tensor:
        return x.new_ones(1)

    def resolvent(self, v: Tensor, gamma: Tensor) -> Tensor:
        return v / (1 + gamma)


def frame_padding(scene: Tensor, frame: Tensor) -> list[int]:
    """The margins between a scene and its frame, as `torch.nn.functional.pad` takes them."""
    extra = [whole - side for whole, side in zip(scene.shape[2:], frame.shape[2:], strict=True)]
    return [amount for total in reversed(extra) for amount in (total // 2, total - total // 2)]


def widened(frame: Tensor, scene: Tensor) -> Tensor:
    """`frame` at the size of `scene`, with its edges repeated in the margins."""
    return frame if frame.shape == scene.shape else functional.pad(frame, frame_padding(scene, frame), mode="replicate")
