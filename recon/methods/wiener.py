"""Wiener estimates, of a white scene and of a smooth one, and which of the two a measurement shows."""

from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from recon.physics import Fidelity
from recon.priors.differences import gradient
from recon.solvers import ConjugateGradient, Function, batch
from recon.steps.ggd import newton_step, roughness

ROUNDS, SOLVER = 6, ConjugateGradient(20, 1e-4)
LEAST_ROUGHNESS = 0.6  # of a white scene's estimate; a photograph or a texture has under half
FLATTEST = 1e4  # α σ² / ‖A‖², which would rise without end on a flat scene


def wiener(fidelity: Fidelity) -> Tensor:
    """The best linear estimate of a white signal, whose power is found from the measurement's."""
    return fidelity.prox(torch.zeros_like(fidelity.first_guess), _white_power(fidelity))


def is_picture(fidelity: Fidelity) -> Tensor:
    """For each sample of centred data, whether it is much smoother than white speckle would be under this operator."""
    if not fidelity.operator.nonnegative:  # a pulse, which passes no brightness
        return torch.zeros_like(fidelity.variance, dtype=torch.bool)
    scene = batch.scaled(_white_power(fidelity).sqrt(), _signs(fidelity.first_guess, 0))
    noise = batch.scaled(fidelity.variance.sqrt(), _signs(fidelity.y, 1))
    white = replace(fidelity, y=fidelity.operator.masked(fidelity.operator.forward(scene) + noise))
    seen, expected = (
        batch.ratio(batch.total(gradient(w) ** 2), batch.total(w**2)) for w in map(wiener, (fidelity, white))
    )
    return seen < LEAST_ROUGHNESS * expected


def smooth_wiener(fidelity: Fidelity) -> tuple[Tensor, Tensor]:
    """argmin D + (α/2)‖∇x‖², and the α that makes the measurement most probable.

    That α is the estimate's degrees of freedom over ‖∇x‖² (MacKay 1992). One random probe counts those.
    """
    x, operator = fidelity.first_guess, fidelity.operator
    probe = replace(fidelity, y=operator.masked(_signs(fidelity.y, 0)))
    response, freedom = torch.zeros_like(x), x[0].numel() / 2
    for _ in range(ROUNDS):
        alpha = torch.minimum(freedom / batch.total(gradient(x) ** 2), FLATTEST * fidelity.curvature).to(x.dtype)
        bend, typical = Function(roughness, (alpha,)), 2 * (x.ndim - 2) * alpha
        x, response = (v + newton_step(f, bend, typical, v, SOLVER) for f, v in ((fidelity, x), (probe, response)))
        freedom = batch.dot(probe.y, operator.forward(response)).clamp_min(1)
    return x, alpha


def _white_power(fidelity: Fidelity) -> Tensor:
    measured = batch.dot(fidelity.y, fidelity.y) / fidelity.operator.observed(fidelity.y).flatten(1).sum(1)
    return (measured - fidelity.variance).clamp_min(0.01 * fidelity.variance) / fidelity.bandwidth


def _signs(like: Tensor, seed: int) -> Tensor:
    """The same for every sample and device."""
    return torch.from_numpy(np.random.default_rng(seed).choice([-1.0, 1.0], like.shape[1:])).to(like).expand_as(like)
