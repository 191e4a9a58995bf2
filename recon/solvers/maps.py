"""The problems that solvers take: a map `state -> state`, and a map that lowers an energy."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from torch import Tensor

from recon.solvers import batch

State = Any
"""A tensor, or a named tuple of tensors. Every tensor leads with the batch axis."""


class Map(ABC):
    """A map whose fixed point is sought, for each sample of a batch on its own.

    Subclasses are dataclasses whose tensors lead with the batch axis. That lets the loop drop the
    samples that have stopped.
    """

    @abstractmethod
    def __call__(self, state: State) -> State: ...

    def variables(self, state: State) -> tuple[Tensor, ...]:
        """The unknowns. Fields with one number a sample (a momentum, a flag) are bookkeeping.

        Args:
            state: A state of this map.
        """
        if isinstance(state, Tensor):
            return (state,)
        return tuple(field for field in state if _is_variable(field))

    def watched(self, state: State) -> tuple[Tensor, ...]:
        """What must stop changing for a solve to converge: by default, all the unknowns.

        Args:
            state: A state of this map.
        """
        return self.variables(state)

    def reference_norm(self, state: State) -> Tensor:
        """What each sample's change is measured against: by default, the norm of what is watched.

        Args:
            state: A state of this map.
        """
        return batch.norm(*self.watched(state))

    def with_variables(self, state: State, variables: Sequence[Tensor]) -> State:
        """`state`, moved to other values of the unknowns.

        Args:
            state: A state of this map.
            variables: As `variables` gives them.
        """
        if isinstance(state, Tensor):
            return variables[0]
        new = iter(variables)
        return type(state)(*(next(new) if _is_variable(field) else field for field in state))

    def advance(self, state: State, variables: Sequence[Tensor]) -> tuple[Tensor, ...]:
        """The map as a smooth function of the unknowns. A line search overrides this to stay out of it.

        Args:
            state: Gives the bookkeeping.
            variables: Where the map is taken.
        """
        return self.variables(self(self.with_variables(state, variables)))

    def flatten(self, state: State) -> Tensor:
        """The unknowns as a (batch, n) matrix, in coordinates where any combination is valid.

        Args:
            state: A state of this map.
        """
        return batch.flatten(self.variables(state))

    def unflatten(self, state: State, flat: Tensor) -> State:
        """The inverse of `flatten`.

        Args:
            state: Gives the shapes and the bookkeeping.
            flat: As (batch, n).
        """
        return self.with_variables(state, batch.unflatten(flat, self.variables(state)))

    def accepted(self, state: State) -> Tensor | None:
        """False where the last call was a trial that a line search rejected.

        Args:
            state: What that call gave.
        """
        return None

    def energy(self, state: State) -> Tensor | None:
        """What the fixed point minimises, if that is known.

        Args:
            state: A state of this map.
        """
        return None


def _is_variable(field: object) -> bool:
    return isinstance(field, Tensor) and field.ndim > 1


class Descent(Map):
    """A map that lowers a smooth energy, and whose state holds that energy and its gradient."""

    @abstractmethod
    def energy(self, state: State) -> Tensor: ...

    @abstractmethod
    def slope(self, state: State, flat: Tensor) -> Tensor:
        """The energy's gradient with respect to `flat`, where `state = unflatten(_, flat)`."""

    @abstractmethod
    def variables_at(self, state: State, flat: Tensor) -> tuple[Tensor, ...]:
        """The unknowns at `flat`, without evaluating the energy there."""

    @abstractmethod
    def flat_step_size(self, state: State) -> Tensor:
        """A plausible size for a gradient step in the flat coordinates."""

    def precondition(self, v: Tensor) -> Tensor:
        """A fixed, symmetric and positive guess at the inverse Hessian's shape, in the flat coordinates."""
        return v

    @abstractmethod
    def displacement(self, state: State) -> Tensor:
        """How far one more call would move the unknowns. It certifies another solver's answer."""


@dataclass(frozen=True)
class Function(Map):
    """The map `state -> function(state, *args)`.

    Args:
        function: Takes a state, and then `args`.
        args: Its tensors lead with the batch axis, so that the loop can drop finished samples from them.
    """

    function: Callable[..., State]
    args: tuple[Any, ...] = ()

    def __call__(self, state: State) -> State:
        return self.function(state, *self.args)
