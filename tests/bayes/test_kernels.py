import numpy as np
import pytest
import torch
from scipy import integrate
from torch.testing import assert_close

from recon import ReconError
from recon.bayes import MYULA, PULA, ULA, ChainState, Target, posterior_moments, sample_moments
from recon.physics import GaussianNoise, Identity, PoissonNoise, fidelity_for
from recon.priors import L1, DenoiserPrior, Tikhonov
from recon.steps import Objective

pytestmark = pytest.mark.usefixtures("float64")
CHAINS = 20_000  # the elements of x are independent chains


def last_state(kernel, target, steps):
    generator, state = torch.Generator().manual_seed(0), ChainState(torch.zeros(1, CHAINS))
    for _ in range(steps):
        state = kernel(target, state, generator)
    return state.x


def assert_moments(x, mean, variance):
    """Within four standard errors."""
    assert abs(x.mean() - mean) < 4 * (variance / CHAINS) ** 0.5
    assert abs(x.var() / variance - 1) < 4 * (2 / CHAINS) ** 0.5


# U = (x − 2)², and V = 3x² / 2.
SMOOTH = Target(gradient=lambda x: 2 * (x - 2))
SPLIT = Target(SMOOTH.gradient, prox=lambda x, step, _: (x / (1 + 3 * step[:, None]), None))


@pytest.mark.parametrize(
    ("options", "metric"),
    [
        ({}, 1),
        ({"thinning": 3}, 1),
        ({"taming": 9.0}, 1),
        ({"preconditioner": torch.tensor(0.25)}, 0.25),
        ({"preconditioner": lambda v: v / 2}, 0.25),
    ],
)
def test_ula_has_the_moments_that_theory_gives(options, metric):
    assert_moments(last_state(ULA(step=0.3, **options), SMOOTH, 80), 2, 1 / (2 * (1 - 0.3 * metric)))


def test_myula_has_the_moments_that_theory_gives():
    precision = 2 + 3 / (1 + 3 * 0.2)
    assert_moments(
        last_state(MYULA(step=0.1, smoothing=0.2), SPLIT, 60), 4 / precision, 1 / (precision * (1 - 0.05 * precision))
    )


def test_pula_has_the_moments_that_theory_gives():
    memory = (1 - 0.2) / (1 + 0.3)
    assert_moments(last_state(PULA(step=0.1), SPLIT, 60), 0.4 / (1 - memory), 0.2 / (1 - memory**2))


def test_kernels_are_pure_and_seeded():
    state = ChainState(torch.ones(2, 3))
    first, second = (MYULA(step=0.1, smoothing=0.2)(SPLIT, state, torch.Generator().manual_seed(1)).x for _ in range(2))
    assert torch.equal(first, second) and (state.x == 1).all()


def test_running_moments_are_those_of_the_stored_chain():
    kernel, generator, states = ULA(step=0.1), torch.Generator().manual_seed(3), [ChainState(torch.zeros(2, 4))]
    for _ in range(55):
        states.append(kernel(SMOOTH, states[-1], generator))
    kept = torch.stack([state.x for state in states[6:]])
    assert_close(
        tuple(sample_moments(kernel, SMOOTH, states[0].x, steps=50, warm_up=5, seed=3)), (kept.mean(0), kept.std(0))
    )


def test_taming_saves_a_chain_that_would_diverge():
    quartic, start = Target(gradient=lambda x: x**3), torch.full((1, 50), 20.0)
    with pytest.raises(ReconError, match="diverged"):
        sample_moments(ULA(step=0.1), quartic, start, steps=50)
    assert sample_moments(ULA(step=0.1, taming=3), quartic, start, steps=200, warm_up=50).mean.abs().max() < 1


@pytest.mark.slow
@pytest.mark.parametrize(
    ("noise", "prior", "log_density", "low"),
    [
        (GaussianNoise(0.2), Tikhonov(), lambda x: -((x - 0.3) ** 2) / 0.08 - 4 * x**2 / 2, -3),
        (GaussianNoise(0.2), L1(), lambda x: -((x - 0.3) ** 2) / 0.08 - 4 * abs(x), -3),
        (PoissonNoise(0.05), L1(), lambda x: (0.3 * np.log(x) - x) / 0.05 - 4 * x, 0),
        # The exact denoiser of a standard normal prior, through Tweedie's formula.
        (
            GaussianNoise(0.2),
            DenoiserPrior(lambda x, _: x / 1.25, torch.tensor([0.5], dtype=torch.float64)),
            lambda x: -((x - 0.3) ** 2) / 0.08 - 4 * x**2 / 2.5,
            -3,
        ),
    ],
)
def test_posterior_moments_match_quadrature(noise, prior, log_density, low):
    y = torch.full((1, 1, 20, 20), 0.3)
    moments = posterior_moments(Objective(fidelity_for(y, Identity(noise)), prior, torch.tensor([4.0])), y, steps=1500)
    mass, first, second = (
        integrate.quad(lambda x, k=k: x**k * np.exp(log_density(x)), low, 3, points=[0.3])[0] for k in range(3)
    )
    assert float(moments.mean.mean()) == pytest.approx(first / mass, rel=0.05)
    assert float(moments.std.mean()) == pytest.approx((second / mass - (first / mass) ** 2) ** 0.5, rel=0.1)
