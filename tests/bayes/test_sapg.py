"""x ~ Normal(0, 1/θ) and y = x + Normal(0, σ²), so the marginal likelihood peaks at 1/θ = mean(y²) − σ²."""

import pytest
import torch

from recon import ConvergenceWarning, ReconError
from recon.bayes import SAPG, ULA, Chain, Homogeneous, LogJoint, Target, TwoChains

pytestmark = pytest.mark.usefixtures("float64")
NOISE = 0.25  # σ²
RUN = SAPG(warm_up=100, burn_in=300, max_steps=900, tolerance=None, rate=2)


def measurement(*precisions):
    x = torch.randn(1, len(precisions), 2000) / torch.tensor(precisions).sqrt()[:, None]
    y = x + NOISE**0.5 * torch.randn_like(x)
    return y, 1 / (y.square().mean(2) - NOISE)


def posterior(y, step=0.01):
    return Chain(
        lambda theta: (
            ULA(step=step),
            Target(lambda x: (x - y) / NOISE + theta[..., None] * x, log_density=lambda x: -x.square().sum((1, 2))),
        ),
        y,
    )


def half_square(state):
    return state.x.square().sum(2) / 2


@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.parametrize("precisions", [(2.0,), (0.3, 3.0)])
def test_homogeneous_and_separable_rules(precisions, exact):
    y, best = measurement(*precisions)
    estimate = RUN.run([posterior(y)], Homogeneous(half_square, 1000, exact), torch.ones_like(best))
    assert torch.allclose(estimate.theta, best, rtol=0.06)


def test_two_chains():
    y, best = measurement(2.0)
    prior = Chain(lambda theta: (ULA(step=0.02, thinning=2), Target(lambda x: theta[..., None] * x)), y)
    assert torch.allclose(
        RUN.run([posterior(y), prior], TwoChains(half_square, 1000), torch.ones(1, 1)).theta, best, rtol=0.06
    )


def test_an_unknown_noise_variance():
    # Half of y sees no signal, which makes σ² identifiable.
    seen = (torch.arange(4000) % 2)[None]
    y = seen * torch.randn(1, 4000) / 0.5**0.5 + NOISE**0.5 * torch.randn(1, 4000)
    noise = y[seen == 0].square().mean()
    chain = Chain(lambda t: (ULA(step=0.02), Target(lambda x: t[:, 1:] * seen * (x - y) + t[:, :1] * x)), y)
    rule = Homogeneous(lambda s: torch.stack([s.x.square().sum(1), (seen * s.x - y).square().sum(1)], 1) / 2, 2000)
    estimate = SAPG(200, 1000, 2000, None, rate=5, decay=0.6).run([chain], rule, torch.ones(1, 2))
    assert torch.allclose(estimate.theta[0], 1 / torch.stack([y[seen == 1].square().mean() - noise, noise]), rtol=0.06)


@pytest.mark.parametrize("by_prox", [False, True])
def test_a_log_joint_with_a_penalty(by_prox):
    # Here θ is the prior's mean, and the penalty is 100 θ².
    y = 1.5 + (1 + NOISE) ** 0.5 * torch.randn(1, 500)
    chain = Chain(lambda theta: (ULA(step=0.05), Target(lambda x: (x - y) / NOISE + x - theta)), y)
    penalty = (
        {"prox": lambda theta, rate: theta / (1 + 200 * rate)} if by_prox else {"penalty": lambda theta: 100 * theta**2}
    )
    rule = LogJoint(lambda x, theta: -(x - theta).square().sum(1) / 2, **penalty)
    estimate = SAPG(50, 100, 600, None, rate=0.002, decay=0.6).run([chain], rule, torch.zeros(1, 1))
    assert float(estimate.theta) == pytest.approx(float(y.sum() / 1.25 / (400 + 200)), rel=0.02)


def test_it_stops_by_itself_and_draws_its_run():
    estimate = SAPG(warm_up=20).run([posterior(measurement(2.0)[0])], Homogeneous(half_square, 1000), torch.ones(1, 1))
    assert 30 < len(estimate.trace) < 500
    assert [len(axes.lines) for axes in estimate.figure().axes] == [1, 1, 1]


def test_trouble_is_reported():
    y, rule, start = measurement(2.0)[0], Homogeneous(half_square, 1000), torch.full((1, 1), 0.2)
    with pytest.warns(ConvergenceWarning, match="rests on a bound"):
        SAPG(warm_up=20).run([posterior(y)], rule, start, (0.1, 0.5))
    with pytest.warns(ConvergenceWarning, match="not settled"):
        SAPG(warm_up=0, max_steps=25).run([posterior(y)], rule, start)
    with pytest.raises(ReconError, match="diverged"):
        SAPG().run([posterior(y, step=10)], rule, start)
