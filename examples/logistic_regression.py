"""Bayesian logistic regression: β ~ Normal(θ, 5), and θ by maximum marginal likelihood.

Give it the path of the Wisconsin breast cancer table, or nothing for made-up data.
"""

import sys
from pathlib import Path

import numpy as np
import torch
from scipy import optimize
from torch import Tensor
from torch.nn import functional

from recon.bayes import SAPG, ULA, Chain, LogJoint, Target

VARIANCE = 5.0


def wisconsin(path: Path) -> tuple[Tensor, Tensor]:
    """An intercept and nine standardised covariates, and the labels."""
    table = np.genfromtxt(path, delimiter=",")
    table = torch.tensor(table[np.isfinite(table).all(1)])
    covariates = table[:, -10:-1]
    return functional.pad((covariates - covariates.mean(0)) / covariates.std(0), (1, 0), value=1), (
        table[:, -1] == 4
    ).double()


def mode_and_covariance(v: Tensor, y: Tensor, theta: float) -> tuple[Tensor, Tensor]:
    """By Newton's method."""
    beta = v.new_zeros(v.shape[1])
    for _ in range(25):
        chance = torch.sigmoid(v @ beta)
        covariance = (v.T * (chance * (1 - chance)) @ v + torch.eye(len(beta)) / VARIANCE).inverse()
        beta = beta + covariance @ (v.T @ (y - chance) - (beta - theta) / VARIANCE)
    return beta, covariance


def by_sapg(v: Tensor, y: Tensor) -> float:
    mode, covariance = mode_and_covariance(v, y, 0.0)
    values, vectors = torch.linalg.eigh(covariance)
    root = vectors * values.sqrt() @ vectors.T
    kernel = ULA(step=0.1, preconditioner=lambda u: u @ root)
    chain = Chain(
        lambda theta: (kernel, Target(lambda beta: (torch.sigmoid(beta @ v.T) - y) @ v + (beta - theta) / VARIANCE)),
        mode[None],
    )
    rule = LogJoint(lambda beta, theta: -(beta - theta).square().sum(1) / (2 * VARIANCE))
    return float(SAPG(100, 50, 3000, tolerance=None, rate=1).run([chain], rule, v.new_zeros(1, 1), (-100, 100)).theta)


def by_importance_sampling(v: Tensor, y: Tensor) -> float:
    """An independent estimate: the marginal likelihood itself, from draws of a widened Laplace approximation."""
    mode, covariance = mode_and_covariance(v, y, 0.0)
    proposal = torch.distributions.MultivariateNormal(mode, 1.5 * covariance)
    beta = proposal.sample((20_000,))
    weights = functional.logsigmoid((2 * y - 1) * (beta @ v.T)).sum(1) - proposal.log_prob(beta)
    return optimize.minimize_scalar(
        lambda t: -float((weights - (beta - t).square().sum(1) / (2 * VARIANCE)).logsumexp(0))
    ).x


def report(v: Tensor, y: Tensor) -> None:
    torch.manual_seed(0)
    print(f"θ = {by_sapg(v, y):.4f} by SAPG, and {by_importance_sampling(v, y):.4f} by importance sampling")
    train, test = torch.randperm(len(y)).split(round(0.8 * len(y)))
    beta = mode_and_covariance(v[train], y[train], by_sapg(v[train], y[train]))[0]
    print(f"Test error on a fifth of the rows: {((v[test] @ beta > 0) != y[test]).double().mean():.1%}")


if __name__ == "__main__":
    torch.manual_seed(0)
    made_up = torch.randn(500, 10, dtype=torch.float64)
    report(
        *(wisconsin(Path(sys.argv[1])) if sys.argv[1:] else (made_up, torch.bernoulli(torch.sigmoid(made_up.sum(1)))))
    )
