"""SUGAR: the gradient of Stein's risk estimate in the weight, carried through the solver's own iterations."""

import math
from dataclasses import replace

import torch
from torch import Tensor

from recon.bayes.weights import first_weight, rising_root
from recon.errors import ReconError, require_count
from recon.notes import Note
from recon.physics import Fidelity
from recon.physics.fidelity.data_terms import GaussianFidelity
from recon.priors import Prior
from recon.priors.analysis import Analysis
from recon.solvers import batch
from recon.steps import ChambollePock, Objective
from recon.steps.primal_dual import MARGIN, RELAXATION


def sugar(fidelity: Fidelity, prior: Prior, *, steps: int = 60, seed: int = 0) -> float:
    """The weight at which Stein's unbiased estimate of the error in Ax has no slope.

    Source: Deledalle, Vaiter, Fadili and Peyré 2014, as the baseline of Vidal's thesis.

    Args:
        fidelity: Of one sample, with Gaussian noise.
        prior: Total variation or wavelets.
        steps: Of Chambolle–Pock, for each weight that is tried. The risk is that of this many.
        seed: Of the random probe.

    Returns:
        The weight.
    """
    is_plain = isinstance(prior, Analysis) and prior.auxiliary(fidelity.first_guess) is None
    if not (is_plain and isinstance(fidelity, GaussianFidelity)):
        raise ReconError("SUGAR serves Gaussian noise with the priors tv and wavelet. Use method.weight=sure.")
    y, first = fidelity.y, first_weight(fidelity, prior)
    share = 2 / y.numel() ** 0.3  # the paper's finite difference, over σ
    noise = torch.randn(y.shape, generator=torch.Generator(y.device).manual_seed(seed), dtype=y.dtype, device=y.device)
    probe = fidelity.operator.masked(batch.scaled(share * fidelity.sigma, noise))
    nudged, forward = replace(fidelity, y=y + probe), fidelity.operator.forward

    def slope(log_factor: float) -> float:
        (x, change), (_, nudged_change) = (
            solved_with_derivative(Objective(data, prior, first * math.exp(log_factor)), require_count("steps", steps))
            for data in (fidelity, nudged)
        )
        misfit = batch.total((forward(x) - y) * forward(change))
        return float(misfit + batch.total(probe * forward(nudged_change - change)) / share**2)

    return float(first) * rising_root(slope, 0.1, Note("weight.no_least_risk"))


def solved_with_derivative(objective: Objective, steps: int) -> tuple[Tensor, Tensor]:
    """The image after `steps` of Chambolle–Pock, and its derivative in the weight's logarithm."""
    fidelity, prior, step = objective.fidelity, objective.prior, ChambollePock(objective).step_size
    assert isinstance(prior, Analysis)
    x, radius = fidelity.first_guess, step * objective.weight
    # All but the projection is affine, so the derivative takes the same steps with no data.
    terms, rate = (fidelity, replace(fidelity, y=torch.zeros_like(fidelity.y))), MARGIN / prior.squared_norm(x)
    images, duals = [x, torch.zeros_like(x)], [torch.zeros_like(prior.analyse(x))] * 2
    for _ in range(steps):
        moved = [d.prox(prior.descend(u, None, q)[0], step) for d, u, q in zip(terms, images, duals, strict=True)]
        raised = [q.add(prior.analyse(2 * v - u), alpha=rate) for q, u, v in zip(duals, images, moved, strict=True)]
        projected = prior.project(raised[0], radius), _projected_change(raised[0], raised[1], radius)
        images = [torch.lerp(old, new, RELAXATION) for old, new in zip(images, moved, strict=True)]
        duals = [torch.lerp(old, new, RELAXATION) for old, new in zip(duals, projected, strict=True)]
    return images[0], images[1]


def _projected_change(dual: Tensor, change: Tensor, radius: Tensor) -> Tensor:
    """The derivative of the projection on |dual| ≤ radius, where the radius grows as the weight does."""
    radius, length = batch.spread(radius, dual), dual.square().sum(1, keepdim=True).sqrt()
    outward = batch.ratio((dual * change).sum(1, keepdim=True), length**2)
    return torch.where(length > radius, batch.ratio(radius, length) * (change + (1 - outward) * dual), change)
