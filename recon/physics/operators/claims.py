"""Whether someone else's operator is what its class says: linear, with `A_adjoint` its adjoint."""

import warnings
from collections.abc import Callable

import torch
from torch import Tensor

from recon.errors import ReconError
from recon.solvers import batch

PROBES = 8
NOT_LINEAR = 0.01  # relative; far above any rounding
# Relative errors of an adjoint. An interpolating back-projector has 0.05, and a kernel that is not mirrored 0.15 or
# more.
APPROXIMATE, WRONG = 0.01, 0.1
WRONG_FACTOR = 0.04


def require_linear(
    name: str, forward: Callable[[Tensor], Tensor], adjoint: Callable[[Tensor], Tensor], like: Tensor
) -> None:
    """By fixed random images like `like`. For any u, ⟨Ax, u⟩ − ⟨x, Aᵀu⟩ is as large as the error of Aᵀu, on average."""
    first, *others = (signs(like, seed) for seed in range(1 + PROBES))
    u = forward(first)
    back = adjoint(u)
    mixed, expected, errors = torch.zeros_like(first), torch.zeros_like(u), []
    for weight, probe in enumerate(others, 1):
        passed = forward(probe)
        mixed, expected = mixed + weight * probe, expected + weight * passed
        errors.append(batch.dot(passed, u) - batch.dot(probe, back))
    if not (batch.norm(forward(mixed) - expected) <= NOT_LINEAR * batch.norm(expected)).all():
        raise ReconError(
            f"This {name} is a LinearPhysics, but its A is not linear. "
            "Derive it from deepinv.physics.Physics, which needs no adjoint."
        )
    error = float(batch.ratio(torch.stack(errors).square().mean(0).sqrt(), batch.norm(back)).max())
    factors = torch.where(batch.norm(u) > 0, batch.dot(first, back) / batch.dot(u, u), 1)
    factor = float(factors[(factors - 1).abs().argmax()])
    if not (error <= WRONG and abs(factor - 1) <= WRONG_FACTOR):
        raise ReconError(
            f"The A_adjoint of this {name} is not the adjoint of its A (⟨x, AᵀAx⟩ is {factor:.3g} times ‖Ax‖², and it "
            f"is {error:.0%} off), so results would be wrong. Mend it, or use deepinv.physics.adjoint_function."
        )
    if error > APPROXIMATE:
        warnings.warn(
            f"The A_adjoint of this {name} is only approximate, so results are slightly off, and a solve may not "
            "converge. deepinv.physics.adjoint_function gives the exact one.",
            stacklevel=1,
        )


def signs(like: Tensor, seed: int = 0) -> Tensor:
    """One fixed draw of ±1, for every sample."""
    bits = torch.randint(2, like.shape[1:], generator=torch.Generator("cpu").manual_seed(seed), device="cpu")
    return (2 * bits - 1).to(like).expand_as(like)
