"""Sparse logistic regression with random effects: θ is 1000 coefficients and the effects' spread."""

import torch
from torch import Tensor
from torch.nn import functional

from recon.bayes import SAPG, ULA, Chain, LogJoint, Target

ROWS, COVARIATES, GROUPS, PENALTY = 500, 1000, 5, 25.0

if __name__ == "__main__":
    torch.manual_seed(0)
    v, groups = torch.randn(ROWS, COVARIATES), functional.one_hot(torch.arange(ROWS) % GROUPS).float()
    beta = torch.empty(COVARIATES).uniform_(1, 5) * (torch.randperm(COVARIATES) < 20)
    y = torch.bernoulli(torch.sigmoid(v @ beta + 0.1 * groups @ torch.randn(GROUPS)))

    def logits(effects: Tensor, theta: Tensor) -> Tensor:
        return theta[:, :-1] @ v.T + theta[:, -1:] * effects @ groups.T

    def at(theta: Tensor) -> tuple[ULA, Target]:
        return ULA(step=0.02), Target(lambda u: theta[:, -1:] * (torch.sigmoid(logits(u, theta)) - y) @ groups + u)

    def sparsify(theta: Tensor, rate: float) -> Tensor:
        return torch.cat([functional.softshrink(theta[:, :-1], rate * PENALTY), theta[:, -1:].abs()], dim=1)

    rule = LogJoint(lambda u, theta: functional.logsigmoid((2 * y - 1) * logits(u, theta)).sum(1), prox=sparsify)
    start = functional.pad(torch.zeros(1, COVARIATES), (0, 1), value=1)
    run = SAPG(warm_up=100, burn_in=1000, max_steps=2000, tolerance=None, rate=0.01, decay=0.6)
    theta = run.run([Chain(at, torch.zeros(1, GROUPS))], rule, start).theta[0]
    active = theta[:-1] != 0
    print(
        f"{active.sum()} active coefficients, {(active & (beta > 0)).sum()} of them among the true 20; σ = "
        f"{theta[-1]:.2f} (truly 0.1)"
    )
