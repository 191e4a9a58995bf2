"""Jacobian products at a fixed point, from one recorded evaluation."""

from collections.abc import Callable
from functools import cached_property
from typing import Self

import torch
from torch import Tensor

from recon.solvers import batch
from recon.solvers.derivatives import uncompiled
from recon.solvers.maps import Map, State


class Linearisation:
    """`function(problem, state, flat)` and its Jacobian J in `flat`, at `point`."""

    def __init__(self, function: Callable[..., Tensor], problem: Map, state: State, point: Tensor) -> None:
        self.function, self.problem, self.state = function, problem, state
        self.point = point.detach().requires_grad_()
        with torch.enable_grad(), uncompiled():
            self.value = function(problem, state, self.point)
        self.rows: Tensor | None = None

    def take_samples(self, index: Tensor) -> Self:
        """Record again for fewer samples once that pays; until then, feed zeros to the others."""
        rows = index if self.rows is None else self.rows[index]
        if 2 * len(rows) <= len(self.point):
            return type(self)(self.function, *batch.take((self.problem, self.state, self.point), rows))
        part = object.__new__(type(self))
        vars(part).update(vars(self), rows=rows)
        return part

    def transpose(self, v: Tensor) -> Tensor:
        """Jᵀv."""
        return self._product(self.value, self.point, v)

    def apply(self, v: Tensor) -> Tensor:
        """Jv, as the transpose of the linear map v → Jᵀv."""
        return self._product(*self._transposed, v)

    @cached_property
    def _transposed(self) -> tuple[Tensor, Tensor]:
        with torch.enable_grad():
            probe = torch.zeros_like(self.value, requires_grad=True)
            return torch.autograd.grad(self.value, self.point, probe, create_graph=True)[0], probe

    def _product(self, output: Tensor, source: Tensor, v: Tensor) -> Tensor:
        if self.rows is not None:
            v = torch.zeros_like(output).index_copy(0, self.rows, v)
        (product,) = torch.autograd.grad(output, source, v, retain_graph=True, materialize_grads=True)
        return product if self.rows is None else product[self.rows]
