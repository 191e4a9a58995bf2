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
    """Ψ(x) = D(x) + weight · R(x).

    Args:
        fidelity: D, the negative log-likelihood.
        prior: R.
        weight: As (batch,).
    """

    fidelity: Fidelity
    prior: Prior
    weight: Tensor

    def value(self, x: Tensor) -> Tensor:
        """Ψ(x), as one float64 number a sample.

        Args:
            x: Images, as (batch, channel, *space).
        """
        return self.fidelity.value(x) + self.weight * self.prior.value(x)

    def grad(self, x: Tensor) -> Tensor:
        """∇Ψ(x).

        Args:
            x: Images, as (batch, channel, *space).
        """
        return self.fidelity.grad(x) + batch.scaled(self.weight, self.prior.grad(x))

    def value_and_grad(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """Both, for the price of one.

        Args:
            x: Images, as (batch, channel, *space).
        """
        (data, data_grad), (prior, prior_grad) = self.fidelity.value_and_grad(x), self.prior.value_and_grad(x)
        return data + self.weight * prior, data_grad + batch.scaled(self.weight, prior_grad)

    def prior_prox(self, x: Tensor, step: Tensor) -> Tensor:
        """The prox of step · weight · R.

        Args:
            x: Images, as (batch, channel, *space).
            step: One number a sample.
        """
        return self.prior.prox(x, step * self.weight)


@dataclass(frozen=True)
class Step(Map):
    """One iteration of an algorithm, as a map `state -> state`.

    Subclasses write `__call__`, and `init` if their state is more than the image. The state is the image, or a named
    tuple that starts with it.

    Args:
        objective: What is minimised.
        step_size: τ, as (batch,). By default `default_step_size()`.
    """

    objective: Objective
    step_size: Tensor = None  # type: ignore[assignment]

    prior_needs: ClassVar[tuple[str, ...]] = ()  # of "value", "grad" and "prox"
    shares_parameters: ClassVar[bool] = True  # a `Parameter` serves all samples, and so needs no batch axis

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
        """Warn of anything that the user should know about a run's result.

        Args:
            state: The last state.
        """

    def repeatable(self, state: State) -> State:
        """`state`, with bookkeeping under which the step is stable there. A step that backtracks overrides this.

        Args:
            state: A minimum that was found without the step's own line search, as by L-BFGS.
        """
        return state

    def required_operations(self) -> tuple[str, ...]:
        return self.prior_needs

    def default_step_size(self) -> Tensor:
        return 1 / self.objective.fidelity.curvature

    def first_guess(self) -> Tensor:
        """Where a fixed number of layers starts."""
        return self.objective.fidelity.first_guess

    def first_image(self) -> Tensor:
        """Where a run to convergence starts."""
        return self.first_guess()

    def init(self, x: Tensor) -> State:
        """The state that starts at an image.

        Args:
            x: Images, as (batch, channel, *space).
        """
        return x

    def image(self, state: State) -> Tensor:
        """The image that a state stands for.

        Args:
            state: A state of this step.
        """
        return batch.leading_tensor(state)

    def image_from(self, state: State, variables: Sequence[Tensor]) -> Tensor:
        """The image, as a differentiable function of the unknowns.

        Args:
            state: Gives the bookkeeping.
            variables: The unknowns, with their graph.
        """
        return self.image(self.with_variables(state, variables))

    def energy(self, state: State) -> Tensor | None:
        return self.objective.value(self.image(state)) if self.objective.prior.offers("value") else None
