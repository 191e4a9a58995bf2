"""Methods that do not iterate."""

import copy
from dataclasses import replace
from typing import Any

import torch
from deepinv.physics import Denoising, Physics, Tomography
from torch import Tensor, nn

from recon.bayes.posterior import tweedie_posterior
from recon.errors import ReconError
from recon.methods.base import Method, Result
from recon.networks import BlindUNet, UNet
from recon.networks.stacks import Grouped
from recon.networks.volumes import for_images, is_flat
from recon.physics import Fidelity, Identity, Inpainting
from recon.physics.operators.base import Physics as OwnPhysics
from recon.physics.operators.coils import Coils
from recon.steps import Objective


class Denoise(Method):
    """One call of a denoiser, which is told the noise level unless it is blind. Holes are interpolated first.

    A 2-D denoiser takes the planes of a volume in groups of neighbours.

    Args:
        network: Called as `network(x, sigma)`, for a white level of 1.
    """

    gaussian_only = True

    def __init__(self, network: nn.Module) -> None:
        super().__init__()
        self.network = network
        self.blind = isinstance(network, BlindUNet)

    @property
    def tolerates_bfloat16(self) -> bool:
        return isinstance(self.network, UNet)

    def forward(self, y: Tensor, physics: Any = None, update_parameters: bool = False, **parameters: Any) -> Tensor:
        """The image alone. `torch.export` takes this call.

        Args:
            y: The measurement, as (batch, channel, *space).
            physics: The identity with its noise model; or just σ, as a denoiser takes it; or for a blind one, nothing.
            update_parameters: deepinv's `Trainer` passes it to every model. It changes nothing here.
            parameters: Of the physics or its noise, for this call alone, as in `sigma=`.
        """
        if torch.compiler.is_exporting() and isinstance(physics, Identity | Denoising):
            physics = physics.noise_model.sigma
        if isinstance(physics, Physics):
            return super().forward(y, physics, update_parameters, **parameters)
        sigma = parameters.pop("sigma", 0.0 if self.blind and physics is None else physics)
        if sigma is None or parameters:
            raise ReconError("Without a physics, this denoiser takes just the noise level. Call it as model(y, sigma).")
        return self.network(y, sigma)

    def reconstruct(self, fidelity: Fidelity, record_energy: bool) -> Result:
        physics = fidelity.operator.physics
        physics = physics.inner if isinstance(physics, Inpainting) else physics
        is_plain = fidelity.operator.is_linear and isinstance(physics, Identity | Denoising)
        if not is_plain or not (self.blind or fidelity.name == "gaussian"):
            raise ReconError("A denoiser alone serves only physics=identity with noise=gaussian. Use the method pnp.")
        # Not the fidelity's own first guess, which for photons is kept above zero, and so is too bright.
        image = fidelity.operator.first_guess(fidelity.signal)
        network = Grouped(self.network) if image.ndim == 5 and is_flat(self.network) else self.network
        return Result.direct(network(image, fidelity.noise_level))

    @property
    def has_posterior(self) -> bool:
        return not self.blind

    def posterior(self, fidelity: Fidelity, result: Result) -> Objective:
        network = for_images(self.network, fidelity.y.shape, fidelity.operator.spacing)
        return super().posterior(fidelity, result) if self.blind else tweedie_posterior(fidelity, network)


class PseudoInverse(Method):
    """The operator's own inverse, with no prior: zero filling for MRI, filtered back-projection for tomography.

    For a physics that is not linear, it is the start of the other methods: for phase retrieval, the spectral one.
    """

    has_mean = False

    def reconstruct(self, fidelity: Fidelity, record_energy: bool) -> Result:
        physics = fidelity.operator.physics
        if not fidelity.operator.is_linear:
            return Result.direct(fidelity.first_guess)
        if isinstance(physics, Coils):  # its least squares would amplify the noise without bound
            return Result.direct(physics.A_adjoint(fidelity.y))
        return Result.direct(
            physics.fbp(fidelity.y) if isinstance(physics, Tomography) else physics.A_dagger(fidelity.y)
        )


class Unrestored(Method):
    """The measurement as it is; or where that is no picture of the scene, the first guess at one."""

    def reconstruct(self, fidelity: Fidelity, record_energy: bool) -> Result:
        return Result.direct(fidelity.operator.first_guess(fidelity.y))

    def solve(self, y: Tensor, physics: Physics, **options: Any) -> Result:
        result = super().solve(y, physics, **options)
        return replace(result, image=y) if isinstance(physics, OwnPhysics) and result.image.shape == y.shape else result


def with_strength(method: Method, strength: float, grain: int = 1) -> Method:
    """A blind denoiser that is `strength` times as strong, for noise of that `grain`, and shares its weights."""
    if strength == grain == 1 or not isinstance(method.network, BlindUNet):
        return method
    network = copy.copy(method.network)
    network.strength, network.grain = network.strength * strength, grain
    return Denoise(network).eval()
