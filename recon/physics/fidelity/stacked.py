"""Several measurements of one image, each with its own operator and noise, as one."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import torch
from deepinv.physics import LinearPhysics
from torch import Tensor

from recon.physics.fidelity.base import Fidelity
from recon.physics.fidelity.data_terms import GaussianFidelity
from recon.physics.operators.complex import gives_complex
from recon.physics.operators.nonlinear import NonlinearOperator
from recon.physics.operators.operator import Operator
from recon.solvers import batch


def stacked_fidelity(parts: Sequence[Fidelity]) -> Fidelity:
    """The sum of the parts. Each is weighted so that all have the noise of the quietest."""
    sigma = torch.stack([part.noise_level for part in parts]).amin(0)
    weights = tuple(sigma / part.noise_level for part in parts)
    physics = _Stack(parts, weights)
    y, operator = physics.joined([part.signal for part in parts]), Operator(physics, len(sigma))
    if starts := [part.first_guess for part in parts if not part.operator.is_linear]:
        operator = NonlinearOperator.of(physics, y, starts[0])
    if all(isinstance(part, GaussianFidelity) for part in parts):
        return GaussianFidelity(y, operator, sigma)
    kind = _PositiveSum if any(part.positive for part in parts) else _Sum
    return kind(y, operator, tuple(parts), weights, sigma)


class _Stack(LinearPhysics):
    """Its measurement is (batch, 1, values)."""

    def __init__(self, parts: Sequence[Fidelity], weights: Sequence[Tensor]) -> None:
        super().__init__()
        self.parts, self.weights = parts, weights
        self.nonnegative = all(part.operator.nonnegative for part in parts)
        self.has_complex_caller = any(gives_complex(part.operator.physics) for part in parts)

    def joined(self, values: Sequence[Tensor]) -> Tensor:
        return batch.flatten([batch.scaled(w, v) for w, v in zip(self.weights, values, strict=True)])[:, None]

    def A(self, x: Tensor) -> Tensor:
        return self.joined([part.operator.forward(x) for part in self.parts])

    def A_adjoint(self, y: Tensor) -> Tensor:
        pieces = zip(self.parts, self.weights, batch.unflatten(y[:, 0], [p.y for p in self.parts]), strict=True)
        return torch.stack([part.operator.adjoint(batch.scaled(w, piece)) for part, w, piece in pieces]).sum(0)


@dataclass(frozen=True)
class _Sum(Fidelity):
    parts: tuple[Fidelity, ...]
    weights: tuple[Tensor, ...]
    sigma: Tensor

    name = "mixed"

    def _each(self, z: Tensor, function: Callable[[Fidelity, Tensor, Tensor], Tensor]) -> list[Tensor]:
        """`function` of each part, its own Ax and its weight."""
        pieces = zip(self.parts, self.weights, batch.unflatten(z[:, 0], [p.y for p in self.parts]), strict=True)
        return [function(part, batch.scaled(1 / weight, piece), weight) for part, weight, piece in pieces]

    def distance(self, z: Tensor) -> Tensor:
        return torch.stack(self._each(z, lambda part, values, _: part.distance(values))).sum(0)

    def expected_distance(self, z: Tensor) -> Tensor:
        return torch.stack(self._each(z, lambda part, values, _: part.expected_distance(values))).sum(0)

    def distance_grad(self, z: Tensor) -> Tensor:
        return batch.flatten(self._each(z, lambda part, values, w: batch.scaled(1 / w, part.distance_grad(values))))[
            :, None
        ]

    def distance_prox(self, z: Tensor, step: Tensor) -> Tensor:
        moved = self._each(z, lambda part, values, w: batch.scaled(w, part.distance_prox(values, step / w**2)))
        return batch.flatten(moved)[:, None]

    @property
    def noise_level(self) -> Tensor:
        return self.sigma

    @property
    def variance(self) -> Tensor:
        return self.sigma**2


@dataclass(frozen=True)
class _PositiveSum(_Sum):
    positive = True
