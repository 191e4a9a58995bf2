import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from torch import nn
from torch.testing import assert_close

from recon import ReconError
from recon.networks import (
    BM3D,
    ICNN,
    DnCNN,
    FrameShrinkage,
    NonLocalMeans,
    PatchVAE,
    UNet,
    bound_convolutions,
    lipschitz_constant,
)
from tests.problems import dense, photograph, tiny_denoiser, tiny_energy

NETWORKS = [lambda: UNet((4, 8, 8)), lambda: DnCNN(4, 3, lipschitz=0.9), lambda: ICNN(4), tiny_energy, NonLocalMeans]


@pytest.mark.parametrize("make", NETWORKS)
@pytest.mark.parametrize("shape", [(1, 37, 53), (3, 9, 8), (2, 5, 3)])
def test_any_size_and_a_noise_level_for_each_sample(make, shape):
    network, x, sigma = make().eval(), torch.rand(2, *shape, dtype=torch.float64), torch.tensor([0.02, 0.2])
    together = network(x, sigma)
    assert together.shape == x.shape and together.dtype == x.dtype
    assert_close(together[1:], network(x[1:], 0.2), atol=1e-5, rtol=0)


@given(seed=st.integers(0, 999), sigma=st.floats(0.005, 0.5), distance=st.floats(1e-3, 1))
def test_frame_shrinkage_is_firmly_non_expansive_whatever_its_weights(seed, sigma, distance):
    torch.manual_seed(seed)
    network, (x, change) = FrameShrinkage(3).double(), torch.randn(2, 4, 1, 5, 6, dtype=torch.float64)
    with torch.no_grad():
        for parameter in network.parameters():
            parameter.normal_(0, 2)
        moved = network(x + distance * change, sigma) - network(x, sigma)
    assert (moved.square().sum((1, 2, 3)) <= (moved * distance * change).sum((1, 2, 3)) + 1e-8).all()


def test_a_volume_is_refused():
    with pytest.raises(ReconError, match="This network takes"):
        tiny_denoiser()(torch.rand(1, 1, 4, 4, 4), 0.1)


@pytest.mark.parametrize("make", [tiny_energy, lambda: ICNN(4)])
def test_the_gradient_of_an_energy_matches_finite_differences(make, float64):
    network, (x, direction), sigma = make(), torch.rand(2, 1, 1, 7, 6), torch.tensor([0.1])
    slope = (network.energy(x + 1e-6 * direction, sigma) - network.energy(x - 1e-6 * direction, sigma)) / 2e-6
    assert_close((network.energy_and_gradient(x, sigma)[1] * direction).sum(), slope[0])


def test_the_icnn_is_convex(float64):
    network, (a, b), sigma = ICNN(4), torch.randn(2, 50, 1, 6, 6), torch.full((50,), 0.3)
    for parameter in network.parameters():
        nn.init.normal_(parameter)
    assert (2 * network.energy((a + b) / 2, sigma) <= network.energy(a, sigma) + network.energy(b, sigma)).all()


def test_spectral_normalisation_bounds_the_operator_not_the_weight(float64):
    layer = nn.Conv2d(2, 3, 3, padding=1, bias=False, padding_mode="circular")
    nn.init.uniform_(layer.weight, 0, 1)
    bound_convolutions(layer, 0.7)
    assert float(torch.linalg.matrix_norm(dense(layer, (2, 8, 8)).detach(), 2)) == pytest.approx(0.7, rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(("of", "a", "b"), [("denoiser", 1, 0), ("residual", -1, 1), ("reflection", 2, -1)])
def test_the_lipschitz_constant_is_the_norm_of_the_dense_jacobian(of, a, b, float64):
    network, x = tiny_denoiser(), torch.rand(1, 1, 4, 4)
    jacobian = torch.autograd.functional.jacobian(lambda z: a * network(z, 0.1) + b * z, x).reshape(16, 16)
    measured = lipschitz_constant(network, x, 0.1, of=of, iterations=600)
    assert_close(measured[0], torch.linalg.matrix_norm(jacobian, 2), rtol=2e-3, atol=0)


def test_a_bounded_dncnn_keeps_its_bound():
    network = DnCNN(8, 3, lipschitz=0.5)
    with torch.no_grad():
        for parameter in network.parameters():
            parameter.abs_().mul_(10)
        for _ in range(10):
            network(torch.rand(1, 1, 4, 4), 0.1)
    assert 0.1 < lipschitz_constant(network.eval(), torch.rand(1, 1, 16, 16), 0.1, of="residual") <= 0.505


@pytest.mark.parametrize("kind", [NonLocalMeans, BM3D])
def test_classical_denoisers_denoise(kind):
    if kind is BM3D:
        pytest.importorskip("bm3d")
    x = torch.tensor(photograph(48), dtype=torch.float32)[None, None]
    assert np.sqrt((kind()(x + 0.1 * torch.randn_like(x), 0.1) - x).square().mean().item()) < 0.06


@given(seed=st.integers(0, 999), sigma=st.floats(0.005, 0.5), concavity=st.floats(0.05, 2))
def test_a_concave_frame_is_the_gradient_of_a_convex_function_whatever_its_weights(seed, sigma, concavity):
    torch.manual_seed(seed)
    network, x = FrameShrinkage(3, concavity=concavity).double(), sigma * torch.randn(1, 1, 4, 5, dtype=torch.float64)
    with torch.no_grad():
        for parameter in network.parameters():
            parameter.normal_(0, 1)
    jacobian = torch.autograd.functional.jacobian(lambda v: network(v, sigma), x, vectorize=True).reshape(20, 20)
    values = torch.linalg.eigvalsh(jacobian)
    assert torch.allclose(jacobian, jacobian.T) and values[0] > -1e-6 and values[-1] < 1 + concavity + 1e-6


def test_a_patch_vae_has_the_likelihood_and_the_filter_of_its_gaussian(float64):
    vae, z, x = PatchVAE((1, 3, 4), 3, 8), torch.randn(1, 3), torch.rand(1, 1, 3, 4)
    mean, variance = (moment[0].detach() for moment in vae._moments(z))
    basis = vae.basis.double()
    detail, law = basis @ x.flatten(), stats.norm(mean, (variance + 0.01).sqrt())
    assert_close(basis @ basis.T, torch.eye(11))
    assert float(vae.misfit(z, x, 0.1).detach()) == pytest.approx(
        11 * stats.norm(0, 0.1).logpdf(0) - law.logpdf(detail).sum()
    )
    precision = basis.T @ (basis / variance[:, None])
    expected = torch.linalg.solve(precision + torch.eye(12) / 0.01, precision @ basis.T @ mean + x.flatten() / 0.01)
    assert_close(vae.denoised(x, 0.1, z).flatten(), expected)
