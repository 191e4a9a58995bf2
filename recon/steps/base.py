"""A step: one iteration of an algorithm on an objective, as a map `state -> state`."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

from torch import Tensor

from recon.errors import ReconError
from recon.physics import Fidelity
from recon.priors import Prior
from recon.solvers import Map, batch
from recon.solvers.maps import State


@dataclass(frozen=True)
class Objective:
    """Ψ(x) = D(x) + weight · R(x), with a weight for each sample."""

    fidelity: Fidelity
    prior: Prior
    weight: Tensor

    def value(self, x: Tensor) -> Tensor:
        return self.fidelity.value(x) + self.weight * self.prior.value(x)

    def grad(self, x: Tensor) -> Tensor:
        return self.fidelity.grad(x) + batch.scaled(self.weight, self.prior.grad(x))

    def value_and_grad(self, x: Tensor) -> tuple[Tensor, Tensor]:
        (data, data_grad), (prior, prior_grad) = self.fidelity.value_and_grad(x), self.prior.value_and_grad(x)
        return data + self.weight * prior, data_grad + batch.scaled(self.weight, prior_grad)

    def prior_prox(self, x: Tensor, step: Tensor) -> Tensor:
        return self.prior.prox(x, step * self.weight)


@dataclass(frozen=True)
class Step(Map):
    """Subclasses write `__call__`, and `init` if their state is more than the image.

    The state is the image, or a named tuple that starts with it. `step_size` has one number a
    sample; left out, it is `default_step_size()`.
    """

    objective: Objective
    step_size: Tensor = None  # type: ignore[assignment]

    prior_needs: ClassVar[tuple[str, ...]] = ()  # of "value", "grad" and "prox"

    def __post_init__(self) -> None:
        self.check()
        if self.step_size is None:
            object.__setattr__(self, "step_size", self.default_step_size())

    def check(self) -> None:
        """Refuse, before any work, an objective that this step cannot serve."""
        for operation in self.required_operations():
            if not self.objective.prior.offers(operation):
                raise ReconError(
                    f"The step {type(self).__name__} needs a prior with a {operation}, and "
                    f"{type(self.objective.prior).__name__} has none. Choose another step or prior."
                )

    def check_result(self, state: State) -> None:
        """Warn of anything that the user should know about the final `state`."""

    def required_operations(self) -> tuple[str, ...]:
        return self.prior_needs

    def default_step_size(self) -> Tensor:
        return 1 / self.objective.fidelity.curvature

    def first_image(self) -> Tensor:
        """Where a run to convergence starts."""
        return self.objective.fidelity.first_guess

    def init(self, x: Tensor) -> State:
        return x

    def image(self, state: State) -> Tensor:
        return batch.leading_tensor(state)

    def image_from(self, state: State, variables: Sequence[Tensor]) -> Tensor:
        """The image, as a differentiable function of the unknowns."""
        return self.image(self.with_variables(state, variables))

    def energy(self, state: State) -> Tensor | None:
        return self.objective.value(self.image(state)) if self.objective.prior.offers("value") else None
