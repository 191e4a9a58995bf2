"""Bregman potentials h, which give mirror steps their geometry."""

from abc import ABC, abstractmethod

import torch
from torch import Tensor

from recon.errors import unknown_name
from recon.solvers import batch


class Potential(ABC):
    positive = True  # whether its domain is x > 0

    @abstractmethod
    def move(self, x: Tensor, direction: Tensor) -> Tensor:
        """∇h*(∇h(x) − direction). Outside the domain it is NaN."""

    @abstractmethod
    def divergence(self, u: Tensor, x: Tensor) -> Tensor:
        """D_h(u, x) = h(u) − h(x) − ⟨∇h(x), u − x⟩, for each sample."""

    @abstractmethod
    def metric(self, x: Tensor) -> Tensor:
        """1 / h″(x): to first order, `move` subtracts this times the direction."""


class Euclidean(Potential):
    """h = ½‖x‖²."""

    positive = False

    def move(self, x: Tensor, direction: Tensor) -> Tensor:
        return x - direction

    def divergence(self, u: Tensor, x: Tensor) -> Tensor:
        return batch.total((u - x).square()) / 2

    def metric(self, x: Tensor) -> Tensor:
        return torch.ones_like(x)


class Burg(Potential):
    """h = −Σ log x."""

    def move(self, x: Tensor, direction: Tensor) -> Tensor:
        denominator = 1 + x * direction
        return torch.where(denominator > 0, batch.ratio(x, denominator), torch.nan)

    def divergence(self, u: Tensor, x: Tensor) -> Tensor:
        change = u.double() / x - 1
        return batch.total(change - change.log1p())

    def metric(self, x: Tensor) -> Tensor:
        return x**2


class Shannon(Potential):
    """h = Σ x log x − x."""

    def move(self, x: Tensor, direction: Tensor) -> Tensor:
        return (x * (-direction).clamp_max(50).exp()).clamp_min(torch.finfo(x.dtype).tiny)

    def divergence(self, u: Tensor, x: Tensor) -> Tensor:
        u, x = u.double(), x.double()
        return batch.total(u * (u / x).log() - u + x)

    def metric(self, x: Tensor) -> Tensor:
        return x


def potential_named(name: str) -> Potential:
    potentials = {kind.__name__.lower(): kind() for kind in (Euclidean, Burg, Shannon)}
    if name not in potentials:
        raise unknown_name("potential", name, potentials)
    return potentials[name]
