"""Ways to choose the weight of a prior from the measurement alone, for one sample at a time.

`solve(objective)` gives the minimiser of an objective.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache

import torch
from torch import Tensor

from recon.bayes.kernels import ChainState, Kernel, Target
from recon.bayes.posterior import langevin, steepness
from recon.bayes.rules import Homogeneous
from recon.bayes.sapg import SAPG, Chain, Estimate
from recon.errors import ReconError
from recon.notes import Note, report
from recon.physics import Fidelity, Identity
from recon.physics.fidelity.data_terms import GaussianFidelity, PoissonFidelity
from recon.priors import Prior
from recon.solvers import batch
from recon.steps import Objective

Solve = Callable[[Objective], Tensor]

START = 0.5
REACH = 1000.0  # how far from its first guess a weight is sought, as a factor
PROBE = 0.1  # the size of SURE's finite difference, as a share of the noise


def first_weight(fidelity: Fidelity, prior: Prior) -> Tensor:
    """A weight of the right size, in the data's own units."""
    if prior.degree is None:
        raise ReconError(f"No weight can be estimated for {type(prior).__name__}. Give method.weight a number.")
    x = fidelity.first_guess
    # The thesis starts at 0.01, for images whose values spread by about 50. A start below the answer
    # roughens the chain quickly, whereas one above it holds the chain smooth and is slow to leave.
    spread = (x.flatten(1).var(1, correction=0) + 1 / fidelity.curvature).sqrt()
    return START / steepness(prior, x.ndim - 2) / spread**prior.degree


def empirical_bayes(fidelity: Fidelity, prior: Prior, sapg: SAPG | None = None) -> Estimate:
    """The weight that maximises the marginal likelihood p(y | θ).

    Args:
        fidelity: The data term.
        prior: A homogeneous prior, such as total variation.
        sapg: The schedule of empirical Bayes.

    Returns:
        An estimate whose `theta` is (batch, 1).
    """
    start, first = fidelity.first_guess, first_weight(fidelity, prior)[:, None]
    chain = Chain(lambda theta: langevin(Objective(fidelity, prior, theta[:, 0]), start, _share(fidelity)), start)
    rule = Homogeneous(lambda state: prior.value_at(*state)[:, None], _count(prior, start))
    return (sapg or SAPG()).run([chain], rule, first, (first / REACH, first * REACH))


def weight_and_precision(fidelity: Fidelity, prior: Prior, sapg: SAPG | None = None) -> Estimate:
    """The weight and 1/σ² that together maximise the marginal likelihood.

    Args:
        fidelity: Of one sample, with Gaussian noise. Its σ is only a start.
        prior: A homogeneous prior, such as total variation.
        sapg: The schedule of empirical Bayes.

    Returns:
        An estimate whose `theta` is (1, 2).
    """
    if not isinstance(fidelity, GaussianFidelity):
        raise ReconError("Only Gaussian noise can be estimated with the weight. Set method.estimate_noise=false.")
    # What a chain has not yet fitted passes for noise, and it deconvolves slowly. So a short first stage starts
    # from too close a fit at too low a σ, from where σ rises quickly; the second starts from that σ.
    rough = _with_precision(fidelity.with_sigma(fidelity.sigma / 4), prior, SAPG(0, 20, 30, tolerance=None))
    return _with_precision(
        fidelity.with_sigma(rough.theta[:, 1].rsqrt()), prior, sapg or SAPG(100, 50, 80, tolerance=None)
    )


def _with_precision(fidelity: GaussianFidelity, prior: Prior, sapg: SAPG) -> Estimate:
    start = fidelity.prox(fidelity.first_guess, 0.1 * fidelity.first_guess.flatten(1).var(1, correction=0))

    def at(theta: Tensor) -> tuple[Kernel, Target]:
        return langevin(
            Objective(fidelity.with_sigma(theta[:, 1].rsqrt()), prior, theta[:, 0]), start, _share(fidelity)
        )

    def statistics(state: ChainState) -> Tensor:
        return torch.stack([prior.value_at(*state), fidelity.value(state.x) * fidelity.variance], dim=1)

    first = torch.stack([first_weight(fidelity, prior), 1 / fidelity.variance], dim=1)
    counts = start.new_tensor([_count(prior, start), float(fidelity.expected_distance(fidelity.y)[0])])
    return sapg.run([Chain(at, start)], Homogeneous(statistics, counts), first, (first / REACH**2, first * REACH**2))


def _count(prior: Prior, x: Tensor) -> float:
    return prior.dimension(x) / (prior.degree or 1)


def _share(fidelity: Fidelity) -> float:
    """The thesis's step nearly doubles the variance of whatever the data sees best: when denoising, everything."""
    return 0.4 if isinstance(fidelity.operator.physics, Identity) else 0.98


def as_gaussian(fidelity: Fidelity) -> GaussianFidelity:
    """Gaussian noise of the same mean variance. Its chains mix far faster, and give much the same weight."""
    y = fidelity.y
    if isinstance(fidelity, PoissonFidelity):
        y = fidelity.operator.masked(y - batch.spread(fidelity.background, y))
    return GaussianFidelity(y, fidelity.operator, fidelity.variance.sqrt())


def discrepancy(fidelity: Fidelity, prior: Prior, solve: Solve) -> float:
    """The weight at which the result fits the data just as well as the truth would (Morozov 1966).

    Args:
        fidelity: The data term of one sample.
        prior: A homogeneous prior, such as total variation.
        solve: Gives the minimiser of an objective.
    """
    first = first_weight(fidelity, prior)

    def excess(log_factor: float) -> float:
        z = fidelity.operator.forward(solve(Objective(fidelity, prior, first * math.exp(log_factor))))
        return float(fidelity.distance(z) / fidelity.expected_distance(z)) - 1

    return float(first) * rising_root(excess, 0.03, Note("weight.no_fit"))


def rising_root(function: Callable[[float], float], tolerance: float, failure: Note) -> float:
    """The factor at whose logarithm a rising function is zero. Beyond `REACH` it reports `failure`."""
    from scipy.optimize import brentq  # slow to import, and seldom needed

    at = cache(function)
    here, stride = 0.0, -math.copysign(1, at(0.0))
    while at(here) * at(here + stride) > 0:
        here += stride
        if abs(here) > math.log(REACH):
            report(failure)
            return math.exp(here)
    return math.exp(brentq(at, here, here + stride, xtol=tolerance))


def hierarchical(fidelity: Fidelity, prior: Prior, solve: Solve, *, rounds: int = 30) -> float:
    """The joint MAP of image and weight, under a flat hyperprior (Pereyra, Bioucas-Dias and Figueiredo 2015).

    Args:
        fidelity: The data term of one sample.
        prior: A homogeneous prior, such as total variation.
        solve: Gives the minimiser of an objective.
        rounds: The most turns between image and weight.
    """
    weight = first = first_weight(fidelity, prior)
    for _ in range(rounds):
        x, previous = solve(Objective(fidelity, prior, weight)), weight
        weight = (_count(prior, x) / prior.value(x)).to(x.dtype).minimum(REACH * first)
        if abs(float(weight / previous) - 1) < 0.01:
            break
    if abs(float(weight / previous) - 1) >= 0.01 or weight >= REACH * first:
        report(Note("weight.hierarchical"))
    return float(weight)


def sure(fidelity: Fidelity, prior: Prior, solve: Solve, *, seed: int = 0) -> float:
    """The weight that minimises Stein's unbiased estimate of the error in Ax: misfit plus degrees of freedom.

    Those are measured with one random probe (Ramani, Blu and Unser 2008).

    Args:
        fidelity: The data term of one sample.
        prior: A homogeneous prior, such as total variation.
        solve: Gives the minimiser of an objective.
        seed: Of the probe.
    """
    y, first = fidelity.y, first_weight(fidelity, prior)
    generator = torch.Generator(y.device).manual_seed(seed)
    signs = 2 * torch.randint(2, y.shape, generator=generator, device=y.device).to(y.dtype) - 1
    probe = fidelity.operator.masked(batch.scaled(PROBE * fidelity.variance.sqrt(), signs))
    nudged = replace(fidelity, y=y + probe)

    def risk(weight: float) -> float:
        z, moved = (
            f.operator.forward(solve(Objective(f, prior, torch.full_like(first, weight)))) for f in (fidelity, nudged)
        )
        return float(fidelity.distance(z) + batch.total(probe * (moved - z)) / (PROBE**2 * fidelity.variance))

    return search_weight(risk, float(first))


def oracle(objective: Objective, solve: Solve, truth: Tensor) -> float:
    """The weight that minimises the true error: a bound for the other ways.

    Args:
        objective: Of one sample. The search starts at its weight.
        solve: Gives the minimiser of an objective.
        truth: As (1, channel, *space).
    """

    def error(weight: float) -> float:
        x = solve(replace(objective, weight=torch.full_like(objective.weight, weight)))
        return float((objective.fidelity.operator.frame(x) - truth).square().mean())

    return search_weight(error, float(objective.weight))


def search_weight(cost: Callable[[float], float], start: float, stride: float = 1.5) -> float:
    """The weight of least cost, where that has one minimum: walk downhill, then fit a parabola.

    Args:
        cost: A function of the weight.
        start: The first weight.
        stride: The factor from one weight to the next.
    """
    at = cache(lambda k: cost(start * stride**k))
    k, direction = 0, 1 if at(1) < at(0) else -1
    while at(k + direction) < at(k):
        k += direction
        if stride ** abs(k) > REACH:
            report(Note("weight.out_of_range"))
            return start * stride**k
    bend = at(k - 1) - 2 * at(k) + at(k + 1)
    return start * stride ** (k + ((at(k - 1) - at(k + 1)) / (2 * bend) if bend > 0 else 0))
