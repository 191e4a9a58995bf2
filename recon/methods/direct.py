"""Methods that do not iterate."""

from deepinv.physics import Denoising, Tomography
from torch import nn

from recon.bayes.posterior import tweedie_posterior
from recon.errors import ReconError
from recon.methods.base import Method, Result
from recon.physics import Fidelity, Identity, Inpainting
from recon.steps import Objective


class Denoise(Method):
    """One call of a denoiser, at the measurement's noise level. Missing pixels are interpolated first."""

    gaussian_only = True

    def __init__(self, network: nn.Module) -> None:
        super().__init__()
        self.network = network

    def reconstruct(self, fidelity: Fidelity, record_energy: bool) -> Result:
        physics = fidelity.operator.physics
        physics = physics.inner if isinstance(physics, Inpainting) else physics
        if not isinstance(physics, Identity | Denoising) or fidelity.name != "gaussian":
            raise ReconError("A denoiser alone serves only physics=identity with noise=gaussian. Use the method pnp.")
        return Result.direct(self.network(fidelity.first_guess, fidelity.noise_level))

    def posterior(self, fidelity: Fidelity, result: Result) -> Objective:
        return tweedie_posterior(fidelity, self.network)


class PseudoInverse(Method):
    """The operator's own inverse, with no prior: zero filling for MRI, filtered back-projection for tomography."""

    def reconstruct(self, fidelity: Fidelity, record_energy: bool) -> Result:
        physics = fidelity.operator.physics
        return Result.direct(
            physics.fbp(fidelity.y) if isinstance(physics, Tomography) else physics.A_dagger(fidelity.y)
        )
