"""The posterior exp(−Ψ) of an objective, with a Langevin kernel that suits it."""

from collections.abc import Callable
from functools import cache

import torch
from torch import Tensor

from recon.bayes.kernels import MYULA, ULA, Kernel, Moments, Target, sample_moments
from recon.physics import Fidelity
from recon.physics.fidelity.data_terms import LaplaceFidelity, PoissonFidelity
from recon.priors import DenoiserPrior, Prior
from recon.solvers import batch
from recon.steps import Objective

# The thesis caps the envelope's width λ at 2, for values from 0 to 255. A cap on λθ² has no unit.
WIDEST_ENVELOPE = 0.025
TV_OF_WHITE_NOISE = 1.7
BRIGHTEST_METRIC = 4.0


@cache
def steepness(prior: Prior, axes: int) -> float:
    """What a prior charges white noise, against 2-D TV, for which the constants here were set."""
    white = torch.randn(1, 1, *[24] * axes, generator=torch.Generator("cpu").manual_seed(0), device="cpu")
    return float(prior.value_at(white, None)) / white.numel() / TV_OF_WHITE_NOISE


def langevin(objective: Objective, near: Tensor, share: float = 0.98) -> tuple[Kernel, Target]:
    """A kernel whose step is `share` of 1/L, and its target. `near` is a typical image.

    A prior with a gradient (a learned energy, or a denoiser through Tweedie's formula) gets ULA, and
    any other MYULA. Photon counts get a step that follows the brightness, taming, and reflection at zero.

    Args:
        objective: Ψ, of the density exp(−Ψ).
        near: Typical images, as (batch, channel, *space).
        share: Of the step 1/L. The chain's bias grows with it.
    """
    fidelity, prior, weight = objective.fidelity, objective.prior, objective.weight
    width = 5 / fidelity.curvature
    if prior.degree == 1:
        width = torch.minimum(width, WIDEST_ENVELOPE / (weight * steepness(prior, near.ndim - 2)) ** 2)
    data_gradient, data_curvature = fidelity.grad, fidelity.curvature
    if isinstance(fidelity, LaplaceFidelity):
        narrow = fidelity.variance / 4

        def data_gradient(x: Tensor) -> Tensor:  # of the Moreau envelope
            z = fidelity.operator.forward(x)
            return fidelity.operator.at(x).adjoint(batch.scaled(1 / narrow, z - fidelity.distance_prox(z, narrow)))

        data_curvature = fidelity.squared_norm / narrow

    metric, taming, stretch = None, None, 1.0
    if isinstance(fidelity, PoissonFidelity):
        variance = near + batch.spread(fidelity.background + fidelity.gain, near)
        metric = batch.scaled(1 / fidelity.brightness, variance).clamp_max(BRIGHTEST_METRIC)
        taming, stretch = 3.0, BRIGHTEST_METRIC

    def log_density(x: Tensor) -> Tensor:
        return -objective.value(x)

    if prior.offers("grad"):
        step = share / (data_curvature + stretch * weight * prior.curvature(near))
        return ULA(step=step, preconditioner=metric, taming=taming), Target(
            gradient=lambda x: data_gradient(x) + batch.scaled(weight, prior.grad(x)),
            log_density=log_density if prior.offers("value") else None,
            positive=fidelity.positive,
        )
    step = share / (data_curvature + stretch / width)
    return MYULA(step=step, smoothing=width, preconditioner=metric, taming=taming), Target(
        gradient=data_gradient,
        prox=lambda x, size, memory: prior.warm_prox(x, size * weight, memory),
        log_density=log_density if prior.has_cheap_value else None,
        positive=fidelity.positive,
    )


def tweedie_posterior(fidelity: Fidelity, denoiser: Callable[[Tensor, Tensor], Tensor]) -> Objective:
    """Tweedie's formula gives the prior blurred by σ, so a σ below the noise's is nearer the prior itself."""
    level = fidelity.noise_level
    return Objective(fidelity, DenoiserPrior(denoiser, level / 2), torch.ones_like(level))


def posterior_moments(objective: Objective, start: Tensor, *, steps: int = 2000, seed: int = 0) -> Moments:
    """The posterior's mean and standard deviation at each pixel.

    Args:
        objective: Ψ, of the density exp(−Ψ).
        start: Where the chain starts, as (batch, channel, *space).
        steps: The moves that count; a fifth as many come before them.
        seed: Of the chain's noise.
    """
    # A short step: at γ = 1/L the chain's variance is twice the posterior's.
    kernel, target = langevin(objective, start, share=0.25)
    return sample_moments(kernel, target, start, steps=steps, warm_up=steps // 5, seed=seed)
