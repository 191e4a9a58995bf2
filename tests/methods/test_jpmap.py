import numpy as np
import pytest
import torch
from torch import nn
from torch.testing import assert_close

import recon
from recon.methods import CSGM, JPMAP, ProjectedGAN
from recon.networks import VAE, ConvVAE, DenseVAE
from recon.physics import Blur, CompressedSensing, Downsampling, GaussianNoise, Identity, Inpainting
from recon.priors.generative import Generator
from recon.solvers import Picard
from tests.problems import KERNEL, dense, relative_error

pytestmark = pytest.mark.usefixtures("float64")
SHAPE, GAMMA, SIGMA = (1, 4, 4), 0.3, 0.1
OPERATORS = [
    Identity(),
    Blur(KERNEL),
    Inpainting(np.arange(16).reshape(4, 4) % 3),
    Downsampling(2),
    CompressedSensing((4, 4), 7),
]


def linear_vae():
    """Probabilistic PCA, with its exact encoder."""
    decoder, encoder = nn.Linear(3, 16, bias=False), nn.Linear(16, 6, bias=False)
    vae = VAE(SHAPE, 3, nn.Sequential(nn.Flatten(), encoder), nn.Sequential(decoder, nn.Unflatten(1, SHAPE)))
    basis = decoder.weight.detach()
    with torch.no_grad():
        encoder.weight[:3] = torch.linalg.solve(basis.T @ basis + GAMMA**2 * torch.eye(3), basis.T)
        vae.log_gamma.fill_(np.log(GAMMA))
    return vae, basis


def measured(physics, count=3):
    physics.noise_model = GaussianNoise(SIGMA)
    return physics(torch.rand(count, *SHAPE))


def gaussian_map(covariance, y, physics):
    matrix = dense(physics.A, SHAPE)
    gain = covariance @ matrix.T @ torch.linalg.inv(matrix @ covariance @ matrix.T + SIGMA**2 * torch.eye(len(matrix)))
    return (y.flatten(1) @ gain.T).reshape(-1, *SHAPE)


@pytest.mark.slow
@pytest.mark.parametrize("physics", OPERATORS)
@pytest.mark.parametrize(
    "options",
    [{"algorithm": "2.1"}, {"algorithm": "2.2"}, {"algorithm": "2.3"}, {"algorithm": "2.3", "eliminate": False}],
)
def test_on_a_linear_vae_it_is_the_closed_form_map(physics, options):
    (vae, basis), y = linear_vae(), measured(physics)
    expected = gaussian_map(basis @ basis.T + GAMMA**2 * torch.eye(16), y, physics)
    assert_close(JPMAP(vae, solver=Picard(3000, 1e-13), **options)(y, physics), expected, atol=1e-4, rtol=0)


@pytest.mark.parametrize(
    "make",
    [
        lambda vae: JPMAP(vae, gap=1e-4, solver=Picard(1000, 1e-8)),
        CSGM,
        lambda vae: CSGM(vae, restarts=3),
    ],
)
def test_continuation_and_csgm_reach_the_map_of_the_code(make):
    (vae, basis), y = linear_vae(), measured(OPERATORS[1])
    assert_close(make(vae)(y, OPERATORS[1]), gaussian_map(basis @ basis.T, y, OPERATORS[1]), atol=3e-3, rtol=0)


@pytest.mark.slow
def test_splitting_nears_the_map_of_the_code():
    """Its plain turns crawl once β is large, so it stops short."""
    (vae, basis), y = linear_vae(), measured(OPERATORS[1])
    image = JPMAP(vae, algorithm="1.1", solver=Picard(1000, 1e-5))(y, OPERATORS[1])
    assert relative_error(image, gaussian_map(basis @ basis.T, y, OPERATORS[1])) < 0.08


def test_beta_follows_the_rule_of_its_algorithm():
    vae, physics = linear_vae()[0], Identity(GaussianNoise(SIGMA))
    y = physics(vae.decode(torch.randn(1, 3)).detach())
    doubled = np.unique(JPMAP(vae, algorithm="1.1").solve(y, physics).history[0].details["beta"])
    assert len(doubled) > 2 and np.allclose(doubled[1:] / doubled[:-1], 2)
    # β ← β exp(ρ(‖x − G(z)‖² − ε)) with the paper's ρ = 100/d, from where J settles at the first β.
    settled = JPMAP(vae, algorithm="2.3", beta=60.0, solver=Picard(1000, 1e-10))(y, physics)
    gap = ((settled - y) / (60 * SIGMA**2)).square().mean()  # since x is optimal
    raised = np.unique(JPMAP(vae, beta=60.0, solver=Picard(30, 1e-10)).solve(y, physics).history[0].details["beta"])
    assert raised[1] == pytest.approx(60 * np.exp(100 * (float(gap) - (3 / 255) ** 2)), rel=1e-3)


def test_each_sample_and_each_seed_has_its_own_random_start():
    vae, y = DenseVAE(SHAPE, 3, 16), torch.rand(2, *SHAPE)
    starts = [CSGM(vae, seed=seed).random_codes(Generator(vae, y, y, None), y)[0] for seed in (0, 1)]
    assert len(torch.cat(starts).flatten(1).unique(dim=0)) == 4


def test_pgd_gan_fits_least_squares_and_pulse_stays_on_its_sphere():
    (vae, basis), y = linear_vae(), measured(OPERATORS[0])
    assert_close(
        ProjectedGAN(vae)(y, OPERATORS[0]), gaussian_map(1e6 * basis @ basis.T, y, OPERATORS[0]), atol=1e-2, rtol=0
    )
    codes = torch.linalg.lstsq(basis, CSGM(vae, sphere=True)(y, OPERATORS[0]).flatten(1).T).solution
    assert_close(codes.square().sum(0), torch.full((3,), 3.0))


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", ["2.1", "2.2", "2.3", "2.4", "1.1"])
def test_j_never_rises_at_a_fixed_beta_and_samples_stay_apart(algorithm):
    model, physics = JPMAP(DenseVAE(SHAPE, 3, 16), algorithm=algorithm), OPERATORS[2]
    y = measured(physics)
    with torch.inference_mode():
        result = model.solve(y, physics)
    for history, steps in zip(result.history, result.steps, strict=True):
        assert len(history.details["branch"]) == steps and set(history.details["branch"]) <= {0, 1, 2, 3}
        assert (np.diff(history.energy)[np.diff(history.details["beta"]) == 0] <= 0).all()
        assert (history.details["beta"][-1] > history.details["beta"][0]) == (algorithm in ("2.4", "1.1"))
    alone = model.solve(y[1:2], physics)
    assert result.converged and alone.history[0].details["branch"] == result.history[1].details["branch"]
    assert_close(alone.image, result.image[1:2])


@pytest.mark.parametrize("boundary", ["circular", "unknown"])
def test_a_patch_vae_serves_any_size_and_a_whole_one_says_that_it_cannot(boundary):
    vae, physics = ConvVAE(SHAPE, 3, 4, stages=2), Blur(KERNEL, boundary, GaussianNoise(0.01))
    y = physics(torch.rand(1, 3, 11, 9))
    assert JPMAP(vae, algorithm="2.3", stride=3)(y, physics).shape == y.shape
    with pytest.raises(recon.ReconError, match="takes images of 4×4 pixels"):
        JPMAP(vae)(y, physics)
