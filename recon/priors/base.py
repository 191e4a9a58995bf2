"""What a step may ask of a prior."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

from torch import Tensor

from recon.errors import ReconError


@dataclass(frozen=True)
class Prior:
    """R(x), for each sample. A prior overrides the operations that it has, and steps check for them."""

    degree: ClassVar[int | None] = None  # α, if R(tx) = t^α R(x) for every t > 0
    has_cheap_value: ClassVar[bool] = True
    shares_parameters: ClassVar[bool] = True  # a `Parameter` serves all samples, and so needs no batch axis

    def value(self, x: Tensor) -> Tensor:
        """R(x), as one float64 number a sample.

        Args:
            x: Images, as (batch, channel, *space).
        """
        raise self._lacks("value")

    def grad(self, x: Tensor) -> Tensor:
        """∇R(x).

        Args:
            x: Images, as (batch, channel, *space).
        """
        raise self._lacks("grad")

    def value_and_grad(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """Both. Override it where they share work.

        Args:
            x: Images, as (batch, channel, *space).
        """
        return self.value(x), self.grad(x)

    def prox(self, x: Tensor, step: Tensor) -> Tensor:
        """argmin step · R(u) + ½‖u − x‖².

        Args:
            x: Images, as (batch, channel, *space).
            step: One number a sample.
        """
        raise self._lacks("prox")

    def warm_prox(self, x: Tensor, step: Tensor, memory: Any) -> tuple[Tensor, Any]:
        """`prox`, or a few steps towards it from where an earlier call got to.

        Args:
            x: Images, as (batch, channel, *space).
            step: One number a sample.
            memory: What the call for a nearby x returned; None at first.

        Returns:
            The prox, and the memory for the next call.
        """
        return self.prox(x, step), None

    def value_at(self, x: Tensor, memory: Any) -> Tensor:
        """`value`, or a close bound on it.

        Args:
            x: Images, as (batch, channel, *space).
            memory: What `warm_prox` returned, or None.
        """
        return self.value(x)

    def dimension(self, x: Tensor) -> int:
        """In how many directions R grows.

        Args:
            x: Images, as (batch, channel, *space).
        """
        return x[0].numel()

    def mirror_prox(self, x: Tensor, step: Tensor, move: Callable[[Tensor, Tensor], Tensor]) -> Tensor:
        """`prox` on x > 0, in a Bregman geometry.

        Args:
            x: Images, as (batch, channel, *space).
            step: One number a sample.
            move: That geometry's mirror step, as `move(x, direction)`.
        """
        raise self._lacks("mirror_prox")

    def curvature(self, x: Tensor) -> float | Tensor:
        """The Lipschitz constant of `grad`, or a guess at it.

        Args:
            x: Images like those that it will meet.
        """
        return 0.0

    def offers(self, operation: str) -> bool:
        """Whether this prior has an operation.

        Args:
            operation: "value", "grad", "prox" or "mirror_prox".
        """
        return getattr(type(self), operation) is not getattr(Prior, operation)

    def _lacks(self, operation: str) -> ReconError:
        return ReconError(f"The prior {type(self).__name__} has no {operation}. Choose another prior or step.")
