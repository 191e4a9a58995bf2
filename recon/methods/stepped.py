"""A step with its prior and settings: what the three ways of running it have in common."""

import copy
import inspect
from collections.abc import Callable, Mapping
from dataclasses import MISSING, fields, replace
from functools import partial
from types import MappingProxyType
from typing import Any

from torch import nn

from recon.bayes.posterior import tweedie_posterior
from recon.errors import ReconError, require_number
from recon.learnables import Parts, learnables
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
    which comes from the operator's norm, and `step_scale` multiplies either. Modules and parameters inside the step or
    the prior are the method's own, as `parts`.
    """

    takes_init = True
    # What the step's class would otherwise draw anew at each call, or share among all models.
    _own_fields: Mapping[str, Any] = MappingProxyType({})
    _own_attributes: Mapping[str, Any] = MappingProxyType({})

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
        self._own_fields, self._own_attributes = _learnable_defaults(step)
        held = {"step": step, "prior": prior}
        found = learnables({key: part for key, part in held.items() if not isinstance(part, nn.Module)})
        if found := found | learnables(self._own_fields | self._own_attributes, "step"):
            self.parts = Parts(found)

    def objective(self, fidelity: Fidelity, network: nn.Module | None) -> Objective:
        prior = self.prior
        if network is not None:
            operator = fidelity.operator
            network = for_images(
                network, fidelity.first_guess.shape, operator.spacing, mixes_planes=operator.mixes_planes
            )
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
    def has_posterior(self) -> bool:
        return self.network is None or isinstance(self.network, Energy) or self.has_plain_denoiser

    @property
    def has_plain_denoiser(self) -> bool:
        """Training a network inside a method leaves it no denoiser of white noise."""
        return False

    def bind(self, objective: Objective) -> Step:
        make: Callable[..., Step] = self.step
        if self._own_attributes:
            kind: Any = getattr(make, "func", make)
            make = partial(type(kind.__name__, (kind,), dict(self._own_attributes)), **getattr(make, "keywords", {}))
        step = make(objective, **self._own_fields)
        size = step.step_size if self.step_size is None else self.step_size
        return replace(step, step_size=size * value_for(self.step_scale, objective.fidelity))


def watching(step: Step, inner: Callable[[Any], Any] = lambda state: state) -> dict[str, Any]:
    """A solver's keywords for the fidelity's callback. `inner` finds the step's state in the solver's."""
    callback = step.objective.fidelity.callback
    return {"callback": lambda number, state: callback(number, step, inner(state))} if callback is not None else {}


def _learnable_defaults(step: StepFactory) -> tuple[dict[str, Any], dict[str, Any]]:
    """A copy of each learnable default of the step's class: those of its fields, and its plain attributes."""
    kind, given = getattr(step, "func", step), getattr(step, "keywords", {})
    if not (isinstance(kind, type) and issubclass(kind, Step)):
        return {}, {}
    defaults = {
        item.name: item.default if item.default_factory is MISSING else item.default_factory()
        for item in fields(kind)
        if item.init and item.name not in given
    }
    names = {item.name for item in fields(kind)}
    attributes = {
        name: inspect.getattr_static(kind, name) for name in dir(kind) if name not in names and name[:2] != "__"
    }
    own_fields, own_attributes = (
        {name: copy.deepcopy(value) for name, value in group.items() if learnables(value)}
        for group in (defaults, attributes)
    )
    return own_fields, own_attributes
