"""How well an operator explains a measurement, for choosing among several."""

from typing import NamedTuple

import torch
from torch import Tensor

from recon.physics import Inpainting
from recon.physics.operators.operator import Operator
from recon.physics.operators.spectrum import laplacian
from recon.steps import Objective

STIFFNESS = 3.0  # θ·TV curves like this many θ²∇ᵀ∇; fitted on validation images


class Fit(NamedTuple):
    """Two scores of a model, in nats. Lower is better."""

    residual: float  # D at the result: algorithm 8 of Vidal 2020
    surprise: float  # −log p(y | θ), up to a constant


def fit(objective: Objective, x: Tensor) -> Fit:
    """The scores of a TV objective, from its minimiser `x`.

    The residual alone favours the narrowest blur, which can fit any noise. Laplace's approximation of the
    marginal likelihood adds what that freedom costs: ½ log det of the Hessian, and the prior's normaliser.
    """
    fidelity, y = objective.fidelity, objective.fidelity.y
    physics = fidelity.operator.physics
    whole = Operator(physics.inner if isinstance(physics, Inpainting) else physics, len(y))
    impulse = torch.zeros_like(y, dtype=torch.float64)
    impulse.movedim((0, 1), (-2, -1))[tuple(n // 2 for n in y.shape[2:])] = 1
    power = torch.fft.fftn(whole.forward(whole.adjoint(impulse)), y.shape[2:]).abs().flatten(2)
    scale = (fidelity.variance * objective.weight**2)[:, None, None]
    freedom = (power / scale + STIFFNESS * laplacian(y.shape[2:], impulse).flatten()).log().mean((1, 2))
    count = fidelity.operator.observed(y).flatten(1).sum(1)
    return Fit(float(fidelity.value(x).sum()), float((objective.value(x) + count * freedom / 2).sum()))
