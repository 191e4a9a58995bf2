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

    def value(self, x: Tensor) -> Tensor:
        """One float64 number a sample."""
        raise self._lacks("value")

    def grad(self, x: Tensor) -> Tensor:
        raise self._lacks("grad")

    def value_and_grad(self, x: Tensor) -> tuple[Tensor, Tensor]:
        return self.value(x), self.grad(x)

    def prox(self, x: Tensor, step: Tensor) -> Tensor:
        """argmin step · R(u) + ½‖u − x‖², with a step for each sample."""
        raise self._lacks("prox")

    def warm_prox(self, x: Tensor, step: Tensor, memory: Any) -> tuple[Tensor, Any]:
        """`prox`, or a few steps towards it from the `memory` that the call for a nearby x returned."""
        return self.prox(x, step), None

    def value_at(self, x: Tensor, memory: Any) -> Tensor:
        """`value`, or a close bound on it from the `memory` of `warm_prox`."""
        return self.value(x)

    def dimension(self, x: Tensor) -> int:
        """In how many directions R grows."""
        return x[0].numel()

    def mirror_prox(self, x: Tensor, step: Tensor, move: Callable[[Tensor, Tensor], Tensor]) -> Tensor:
        """`prox` on x > 0, in the Bregman geometry whose mirror step is `move(x, direction)`."""
        raise self._lacks("mirror_prox")

    def curvature(self, x: Tensor) -> float | Tensor:
        """The Lipschitz constant of `grad` on images like `x`, or a guess at it."""
        return 0.0

    def offers(self, operation: str) -> bool:
        return getattr(type(self), operation) is not getattr(Prior, operation)

    def _lacks(self, operation: str) -> ReconError:
        return ReconError(f"The prior {type(self).__name__} has no {operation}. Choose another prior or step.")
