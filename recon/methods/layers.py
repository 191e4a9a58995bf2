"""The layers of a method that repeats its step with other settings each time."""

from dataclasses import replace

import torch
from torch import Tensor

from recon.steps import HQS, Objective, Step

WARM_SIGMA, WARM_WEIGHT = 0.15, 0.23  # the weight is that of Zhang et al. 2021


def as_layer(step: Step, k: int, depth: int, first_sigma: float | Tensor | None, log_factors: Tensor | None) -> Step:
    """`step` as layer `k` of `depth`.

    With `first_sigma`, the step sizes fall so that a denoiser's noise level goes geometrically from that to its own
    (Zhang et al. 2021). `log_factors` has a row for each layer, for its step size and its weight.
    """
    size, objective = step.step_size, step.objective
    if first_sigma is not None:
        fall = (first_sigma**2 / (size * objective.weight)).clamp_min(1)
        size = size * fall ** (1 - k / (depth - 1) if depth > 1 else 0)
    if log_factors is None:
        return replace(step, step_size=size)
    step_factor, weight_factor = log_factors[k].exp()
    objective = replace(objective, weight=objective.weight * weight_factor)
    return replace(step, objective=objective, step_size=size * step_factor)


def warm_start(objective: Objective, count: int) -> Tensor:
    """`count` steps of half-quadratic splitting with the objective's denoiser, whose σ falls to twice the noise."""
    objective = replace(objective, weight=torch.full_like(objective.weight, WARM_WEIGHT))
    step = HQS(objective, (2 * objective.fidelity.image_noise) ** 2 / WARM_WEIGHT)
    x = step.first_guess()
    for k in range(count):
        x = as_layer(step, k, count, WARM_SIGMA, None)(x)
    return x
