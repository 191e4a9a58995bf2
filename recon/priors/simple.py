"""Priors that act on each pixel alone."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn import functional

from recon.errors import ReconError
from recon.priors.base import Prior
from recon.solvers import batch


@dataclass(frozen=True)
class Tikhonov(Prior):
    """R(x) = ½‖x‖²."""

    degree = 2

    def value(self, x: Tensor) -> Tensor:
        return batch.total(x.square()) / 2

    def grad(self, x: Tensor) -> Tensor:
        return x

    def prox(self, x: Tensor, step: Tensor) -> Tensor:
        return batch.scaled(1 / (1 + step), x)

    def curvature(self, x: Tensor) -> float:
        return 1.0


@dataclass(frozen=True)
class L1(Prior):
    """R(x) = Σ|x|."""

    degree = 1

    def value(self, x: Tensor) -> Tensor:
        return batch.total(x.abs())

    def prox(self, x: Tensor, step: Tensor) -> Tensor:
        return x.sign() * functional.relu(x.abs() - batch.spread(step.to(x.dtype), x))

    def mirror_prox(self, x: Tensor, step: Tensor, move: Callable[[Tensor, Tensor], Tensor]) -> Tensor:
        return move(x, batch.spread(step.to(x.dtype), x))  # R is linear where x > 0


@dataclass(frozen=True)
class Box(Prior):
    """The constraint lower ≤ x ≤ upper. A proximal gradient step with it is projected gradient.

    Args:
        lower: The least value of a pixel.
        upper: The largest.
    """

    lower: float = 0.0
    upper: float = math.inf

    def __post_init__(self) -> None:
        if not self.lower <= self.upper:
            raise ReconError(f"The box [{self.lower}, {self.upper}] is empty. Give lower ≤ upper.")

    def value(self, x: Tensor) -> Tensor:
        outside = batch.total((x < self.lower) | (x > self.upper))
        return torch.where(outside > 0, torch.inf, outside)

    def prox(self, x: Tensor, step: Tensor) -> Tensor:
        return x.clamp(self.lower, self.upper)

    def mirror_prox(self, x: Tensor, step: Tensor, move: Callable[[Tensor, Tensor], Tensor]) -> Tensor:
        return self.prox(x, step)
