"""Wiener estimates, of a white scene and of a smooth one, and which of the two a measurement shows."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from recon.physics import Fidelity
from recon.priors.differences import gradient
from recon.solvers import ConjugateGradient, Function, batch
from recon.steps.ggd import newton_step, roughness

ROUNDS, SOLVER = 6, ConjugateGradient(20, 1e-4)
ROUGHEST = 0.6  # of white noise
FLATTEST = 1e4  # α σ² / ‖A‖², which would rise without end on a flat scene


def wiener(fidelity: Fidelity) -> Tensor:
    """The best linear estimate of a white signal, whose power is found from the measurement's."""
    return fidelity.prox(torch.zeros_like(fidelity.first_guess), white_power(fidelity))


class Smooth(NamedTuple):
    image: Tensor
    alpha: Tensor
    freedom: Tensor


def is_picture(fidelity: Fidelity, smooth: Smooth) -> Tensor:
    """For each sample of centred data: whether its neighbouring pixels are alike, as those of speckle are not.

    Where the data resolves most of the scene, its estimate shows that. Elsewhere Stein's estimate of the risk says
    which of the two filters predicts the data better.
    """
    x, probe = fidelity.operator.frame(smooth.image), _probe(fidelity)
    is_smooth = batch.total(gradient(x) ** 2) < ROUGHEST * 2 * (x.ndim - 2) * batch.total(x**2)
    response = probe.prox(torch.zeros_like(smooth.image), white_power(fidelity))
    white_risk = fidelity.value(wiener(fidelity)) + batch.dot(probe.y, fidelity.operator.forward(response))
    is_better = fidelity.value(smooth.image) + smooth.freedom <= white_risk
    return torch.where(smooth.freedom > x[0].numel() / 2, is_smooth, is_better)


def smooth_wiener(fidelity: Fidelity) -> Smooth:
    """argmin D + (α/2)‖∇x‖², and the α that makes the measurement most probable.

    That α is the estimate's degrees of freedom over ‖∇x‖² (MacKay 1992). One random probe counts those.
    """
    x, operator = fidelity.first_guess, fidelity.operator
    probe = _probe(fidelity)
    response, freedom = torch.zeros_like(x), x.new_full((len(x),), x[0].numel() / 2)
    for _ in range(ROUNDS):
        alpha = torch.minimum(freedom / batch.total(gradient(x) ** 2), FLATTEST * fidelity.curvature).to(x.dtype)
        bend, typical = Function(roughness, (alpha,)), 2 * (x.ndim - 2) * alpha
        x, response = (v + newton_step(f, bend, typical, v, SOLVER) for f, v in ((fidelity, x), (probe, response)))
        freedom = batch.dot(probe.y, operator.forward(response)).clamp_min(1)
    return Smooth(x, alpha, freedom)


def white_power(fidelity: Fidelity) -> Tensor:
    """The variance of a white scene that would give this measurement's."""
    measured = batch.dot(fidelity.y, fidelity.y) / fidelity.operator.observed(fidelity.y).flatten(1).sum(1)
    return (measured - fidelity.variance).clamp_min(0.01 * fidelity.variance) / fidelity.bandwidth


def _probe(fidelity: Fidelity) -> Fidelity:
    """Random signs, which are the same for every sample and device."""
    signs = torch.from_numpy(np.random.default_rng(0).choice([-1.0, 1.0], fidelity.y.shape[1:]))
    return replace(fidelity, y=fidelity.operator.masked(signs.to(fidelity.y).expand_as(fidelity.y)))
