import deepinv
import numpy as np
import pytest
import torch
from scipy import optimize, stats
from torch.testing import assert_close

from recon import ReconError
from recon.physics import (
    Blur,
    BlurFamily,
    GaussianLevels,
    GaussianNoise,
    Identity,
    PoissonLevels,
    PoissonNoise,
    fidelity_for,
)
from recon.physics.simulation import Simulator
from tests.problems import KERNEL, blurred, images

pytestmark = pytest.mark.usefixtures("float64")
NOISES = pytest.mark.parametrize("noise", ["gaussian", "poisson"])


@NOISES
def test_the_value_is_the_negative_log_likelihood_of_each_sample(noise):
    y, physics = blurred(noise)
    fidelity, (a, b) = fidelity_for(y, physics), 0.1 + torch.rand(2, *y.shape)
    level = np.array([0.03, 0.06])[:, None, None, None]

    def likelihood(x):
        z = physics.A(x).numpy()
        logs = (
            stats.norm.logpdf(y, z, level)
            if noise == "gaussian"
            else stats.poisson.logpmf(np.rint(y.numpy() / level), z / level)
        )
        return torch.tensor(logs.sum((1, 2, 3)))

    assert_close(fidelity.value(a) - fidelity.value(b), likelihood(b) - likelihood(a))


@NOISES
@pytest.mark.parametrize("boundary", ["circular", "unknown"])
def test_the_gradient_is_the_derivative_of_the_value(noise, boundary):
    fidelity, x = fidelity_for(*blurred(noise, boundary=boundary)), images().requires_grad_()
    (expected,) = torch.autograd.grad(fidelity.value(x).sum(), x)
    assert_close(fidelity.grad(x), expected)
    assert_close(fidelity.value_and_grad(x), (fidelity.value(x), expected))


@pytest.mark.parametrize("noise", [GaussianNoise(0.2), PoissonNoise(1 / 40), PoissonNoise(1 / 40, 0.3, 0.05)])
@pytest.mark.parametrize("kernel", [None, KERNEL])
def test_the_prox_matches_brute_force(noise, kernel):
    physics = Identity(noise) if kernel is None else Blur(kernel, noise_model=noise)
    v, step = images(4, 1) + 0.3, 0.07
    fidelity = fidelity_for(physics(v.flip(2)), physics)

    def objective(flat):
        x = torch.tensor(flat).reshape(v.shape)
        return float(step * fidelity.value(x) + (x - v).square().sum() / 2)

    best = optimize.minimize(objective, v.flatten(), method="SLSQP", bounds=[(0.01, None)] * 16, tol=1e-14).x
    assert np.allclose(fidelity.prox(v, torch.tensor([step])).flatten(), best, atol=1e-5)


@pytest.mark.parametrize(
    "noise", [GaussianNoise(0.1), PoissonNoise(1 / 40), PoissonNoise(3.0), PoissonNoise(0.01, 2.0, 0.05)]
)
def test_the_fidelity_agrees_with_the_simulated_noise(noise):
    x, physics = torch.full((1, 1, 300, 300), 0.4), Identity(noise)
    fidelity = fidelity_for(physics(x), physics)
    score = fidelity.grad(x)
    assert abs(score.mean()) < 0.02 * score.std()
    assert float(score.var() * fidelity.variance) == pytest.approx(1, rel=0.04)  # Fisher's identity
    assert float(fidelity.value(x) / fidelity.expected_distance(x)) == pytest.approx(1, rel=0.03)


def test_deepinv_noise_models_are_understood():
    y, x = torch.randint(0, 50, (1, 1, 5, 5)).double(), images(5, 1)
    ours = fidelity_for(y / 32, Identity(PoissonNoise(1 / 32))).value(x)
    assert_close(fidelity_for(y / 32, Identity(deepinv.physics.PoissonNoise(1 / 32))).value(x), ours)
    assert_close(fidelity_for(y, Identity(deepinv.physics.PoissonNoise(1 / 32, normalize=False))).value(x), ours)


def test_what_has_no_likelihood_is_refused():
    with pytest.raises(ReconError, match="UniformNoise has no likelihood"):
        fidelity_for(images(), Identity(deepinv.physics.UniformNoise()))
    with pytest.raises(ReconError, match="non-negative operator"):
        fidelity_for(images(), Blur(KERNEL - 0.1, noise_model=PoissonNoise(0.1)))
    with pytest.raises(ReconError, match="gain must be positive"):
        PoissonNoise(-1.0)


@pytest.mark.parametrize("noise", [GaussianLevels([0.01, 0.1]), PoissonLevels([0.01, 0.1])])
def test_a_simulated_measurement_depends_on_its_seed_alone(noise):
    simulate, x = Simulator(BlurFamily("random:7"), noise), images(count=3)
    together, alone = simulate(x, [5, 6, 7]), simulate(x[1:2], [6])
    assert_close(together.y[1:2], alone.y)
    assert len(fidelity_for(*together[:2]).noise_level.unique()) == 3
