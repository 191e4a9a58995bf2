"""Any smooth function, as a problem for L-BFGS."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import torch
from torch import Tensor

from recon.solvers import batch
from recon.solvers.maps import Descent


class Point(NamedTuple):
    x: Tensor
    energy: Tensor
    gradient: Tensor


@dataclass(frozen=True)
class Minimisation(Descent):
    """Gradient descent on `function(x, *args)`, which gives one number a sample; autograd gives its gradient."""

    function: Callable[..., Tensor]
    args: tuple[Any, ...]
    step_size: Tensor

    def at(self, x: Tensor) -> Point:
        with torch.enable_grad():
            free = x.detach().requires_grad_()
            energy = self.function(free, *self.args)
            return Point(x, energy.detach(), torch.autograd.grad(energy.sum(), free)[0])

    def __call__(self, state: Point) -> Point:
        return self.at(state.x - self.displacement(state))

    def variables(self, state: Point) -> tuple[Tensor, ...]:
        return (state.x,)

    def with_variables(self, state: Point, variables: Sequence[Tensor]) -> Point:
        return self.at(variables[0])

    def variables_at(self, state: Point, flat: Tensor) -> tuple[Tensor, ...]:
        return (flat.reshape(state.x.shape),)

    def energy(self, state: Point) -> Tensor:
        return state.energy

    def slope(self, state: Point, flat: Tensor) -> Tensor:
        return state.gradient.flatten(1)

    def flat_step_size(self, state: Point) -> Tensor:
        return self.step_size

    def displacement(self, state: Point) -> Tensor:
        return batch.scaled(self.step_size, state.gradient)
