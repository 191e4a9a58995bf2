"""A step with its prior and settings: what the three ways of running it have in common."""

from collections.abc import Callable
from dataclasses import replace

from torch import nn

from recon.bayes.posterior import tweedie_posterior
from recon.errors import ReconError, require_number
from recon.methods.base import Method, Result
from recon.methods.settings import Setting, checked, value_for
from recon.networks import Energy
from recon.networks.volumes import for_images
from recon.physics import Fidelity
from recon.priors import DenoiserPrior, EnergyPrior, Prior
from recon.steps import Objective, Step

StepFactory = Callable[[Objective], Step]
"""A `Step` class, or a partial of one."""


class Stepped(Method):
    """Give either a hand-made `prior`, or a `network`: a denoiser or an energy.

    `weight` multiplies the prior beside the negative log-likelihood. `sigma` is the noise level at which
    a network's gradient is taken; by default the measurement's. `step_size` replaces the step's own,
    which comes from the operator's norm, and `step_scale` multiplies either.
    """

    takes_init = True

    def __init__(
        self,
        step: StepFactory,
        prior: Prior | None,
        network: nn.Module | None,
        weight: Setting,
        sigma: Setting | None,
        step_size: float | None,
        step_scale: Setting,
    ) -> None:
        super().__init__()
        if (prior is None) == (network is None):
            raise ReconError("A method takes either a prior or a network. Set the other one to null.")
        self.step, self.prior, self.network = step, prior, network
        self.gaussian_only = getattr(getattr(step, "func", step), "gaussian_only", False)
        self.weight = checked("method.weight", weight, zero=True)
        self.sigma = None if sigma is None else checked("method.sigma", sigma)
        self.step_size = None if step_size is None else require_number("method.step_size", step_size)
        self.step_scale = checked("method.step_scale", step_scale)

    def objective(self, fidelity: Fidelity, network: nn.Module | None) -> Objective:
        prior = self.prior
        if network is not None:
            network = for_images(network, fidelity.first_guess.shape, fidelity.operator.spacing)
            sigma = fidelity.noise_level if self.sigma is None else value_for(self.sigma, fidelity)
            prior = EnergyPrior(network, sigma) if isinstance(network, Energy) else DenoiserPrior(network, sigma)
        assert prior is not None
        return Objective(fidelity, prior, value_for(self.weight, fidelity))

    def posterior(self, fidelity: Fidelity, result: Result) -> Objective:
        if self.network is None or isinstance(self.network, Energy):
            return self.objective(fidelity, self.network)
        return (
            tweedie_posterior(fidelity, for_images(self.network, fidelity.first_guess.shape, fidelity.operator.spacing))
            if self.has_plain_denoiser
            else super().posterior(fidelity, result)
        )

    @property
    def has_plain_denoiser(self) -> bool:
        """Training a network inside a method leaves it no denoiser of white noise."""
        return False

    def bind(self, objective: Objective) -> Step:
        step = self.step(objective)
        size = step.step_size if self.step_size is None else self.step_size
        return replace(step, step_size=size * value_for(self.step_scale, objective.fidelity))
