import numpy as np
import pytest
import pywt
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize
from skimage.restoration import denoise_tv_chambolle
from torch.testing import assert_close

from recon import ConvergenceWarning
from recon.priors import L1, TGV, Box, DenoiserPrior, SmoothedTV, Tikhonov, TotalVariation, Wavelets
from recon.priors.analysis import Analysis
from tests.problems import dense, images

pytestmark = pytest.mark.usefixtures("float64")
TIGHT = {"tolerance": 1e-10, "max_steps": 100_000}
ANALYSES = [TotalVariation(), TGV(), Wavelets(wavelet="db2", levels=2), Wavelets(wavelet="db2", redundant=False)]


@pytest.mark.parametrize("prior", ANALYSES)
@given(shape=st.lists(st.integers(1, 7), min_size=2, max_size=3))
def test_transforms_have_an_adjoint_and_a_bounded_norm(prior, shape):
    x = torch.randn(2, 2, *shape)
    field = None if prior.auxiliary(x) is None else torch.randn_like(prior.auxiliary(x))
    coefficients = prior.analyse(x, field)
    probe = torch.randn_like(coefficients)
    pairs = [(a, b) for a, b in zip((x, field), prior.synthesise(probe, x), strict=True) if a is not None]
    assert_close((coefficients * probe).sum(), sum((a * b).sum() for a, b in pairs))
    assert coefficients.square().sum() <= prior.squared_norm(x) * sum(a.square().sum() for a, _ in pairs) + 1e-12


@pytest.mark.parametrize("prior", [L1(), Tikhonov(), Box(-0.2, 0.5)])
@given(value=st.floats(-2, 2), step=st.floats(0.01, 3))
def test_a_pixelwise_prox_matches_a_grid_search(prior, value, step):
    grid = torch.linspace(-2, 2, 4001)[:, None]
    best = grid[(step * prior.value(grid) + (grid[:, 0] - value) ** 2 / 2).argmin()]
    assert_close(prior.prox(torch.tensor([[value]]), torch.tensor([step]))[0], best, atol=1e-3, rtol=0)


@pytest.mark.slow
@pytest.mark.parametrize(
    "prior",
    [
        TotalVariation(**TIGHT),
        TGV(**TIGHT, ratio=0.7),
        Wavelets(**TIGHT, levels=2),
        Wavelets(levels=2, redundant=False),
    ],
)
def test_an_analysis_prox_matches_brute_force(prior):
    v, step = torch.rand(1, 1, 4, 5), 0.08
    fields = 0 if prior.auxiliary(v) is None else 40

    def objective(flat, smoothing):
        z = torch.tensor(flat, requires_grad=True)
        x = z[:20].reshape(v.shape)
        coefficients = prior.analyse(x, z[20:].reshape(1, 2, 1, 4, 5) if fields else None)
        groups = [(1, coefficients[:, :2]), (0.7, coefficients[:, 2:])] if fields else [(1, coefficients)]
        value = (
            step * sum(w * (c.square().sum(1) + smoothing**2).sqrt().sum() for w, c in groups)
            + (x - v).square().sum() / 2
        )
        return value.item(), torch.autograd.grad(value, z)[0].numpy()

    best = np.zeros(20 + fields)
    for smoothing in (1e-2, 1e-4, 1e-6):
        best = optimize.minimize(objective, best, (smoothing,), jac=True, method="BFGS", tol=1e-9).x
    assert np.allclose(prior.prox(v, torch.tensor([step])).flatten(), best[:20], atol=2e-4)


@pytest.mark.slow
@pytest.mark.parametrize("shape", [(16, 13), (5, 6, 7)])
def test_the_tv_prox_is_that_of_scikit_image(shape):
    v = torch.rand(2, 1, *shape)
    result = TotalVariation(**TIGHT).prox(v, torch.tensor([0.05, 0.1]))
    for ours, image, weight in zip(result, v, (0.05, 0.1), strict=True):
        assert np.allclose(ours[0], denoise_tv_chambolle(image[0].numpy(), weight, eps=0, max_num_iter=3000), atol=1e-3)


@given(height=st.integers(1, 9), width=st.integers(2, 9), dtype=st.sampled_from([torch.float32, torch.float64]))
def test_the_fused_tv_kernel_takes_the_same_steps_as_pytorch(height, width, dtype):
    prior, x, step = (
        TotalVariation(),
        torch.rand(3, 2, height, width, dtype=dtype),
        torch.tensor([0.1, 0.0, 2.0], dtype=dtype),
    )
    fused = prior.refine_prox(x, step, prior.start_prox(x), 19)
    eager = prior.refine_prox(x, step.clone().requires_grad_(), prior.start_prox(x), 19)  # gradients rule out Numba
    assert_close(fused, eager)
    assert_close(Analysis.refine_prox(prior, x, step, prior.start_prox(x), 19), eager)  # its two halves alone
    assert_close(prior.prox_error(x, step, fused), Analysis.prox_error(prior, x, step, eager), atol=1e-4, rtol=1e-4)


@pytest.mark.parametrize("height", [2, 37, 90])
def test_the_fused_tv_kernel_gives_one_result_on_any_number_of_threads(height):
    prior, x, step = TotalVariation(), torch.rand(1, 1, height, 21), torch.tensor([0.3])
    alone = prior.refine_prox(x, step, prior.start_prox(x), 40)
    torch.set_num_threads(3)
    try:
        assert_close(prior.refine_prox(x, step, prior.start_prox(x), 40), alone, atol=0, rtol=0)
    finally:
        torch.set_num_threads(1)


def test_the_tv_prox_is_stateless_scale_free_and_differentiable():
    prior, x, step = TotalVariation(), images(), torch.tensor([0.05, 0.2])
    first = prior.prox(x, step)
    assert_close(prior.prox(x, step), first)
    assert_close(prior.prox(1e-6 * x[1:], 1e-6 * step[1:]), 1e-6 * first[1:], atol=1e-14, rtol=1e-8)
    assert torch.autograd.gradcheck(prior.prox, (images(4).requires_grad_(), step.requires_grad_()), fast_mode=True)


def test_a_prox_that_runs_out_of_steps_says_so():
    with pytest.warns(ConvergenceWarning, match="prox of TotalVariation"):
        TotalVariation(tolerance=1e-12, max_steps=10).prox(images(), torch.ones(2))


@pytest.mark.slow
def test_tgv_charges_a_ramp_less_than_tv_and_a_step_the_same():
    ramp = torch.linspace(0, 1, 40).expand(1, 1, 40, 40)
    edge = (ramp > 0.5).double()
    assert TGV(tolerance=1e-5).value(ramp) < 0.3 * TotalVariation().value(ramp)
    assert float(TGV(tolerance=1e-5).value(edge)) == pytest.approx(40, rel=0.02)


@pytest.mark.parametrize("wavelet", ["haar", "db4", "sym5"])
def test_orthogonal_wavelets_are_those_of_pywavelets(wavelet):
    x = torch.rand(1, 1, 64, 48)
    coarse, *details = pywt.wavedec2(x[0, 0].numpy(), wavelet, "periodization", 2)
    shrunk = [coarse, *(tuple(pywt.threshold(band, 0.1, "soft") for band in level) for level in details)]
    ours = Wavelets(wavelet=wavelet, levels=2, redundant=False).prox(x, torch.tensor([0.1]))
    assert np.allclose(ours[0, 0], pywt.waverec2(shrunk, wavelet, "periodization"))


def test_redundant_wavelets_average_the_orthogonal_ones_over_shifts():
    x, orthogonal = torch.rand(1, 1, 8, 8), Wavelets(wavelet="db2", levels=2, redundant=False)
    shifted = [orthogonal.value(x.roll((i, j), (2, 3))) for i in range(4) for j in range(4)]
    assert_close(Wavelets(wavelet="db2", levels=2).value(x), sum(shifted) / 16)


@pytest.mark.parametrize("redundant", [False, True])
def test_wavelets_keep_the_norm_at_odd_sizes(redundant):
    prior = Wavelets(wavelet="db2", redundant=redundant)
    matrix = dense(lambda x: torch.cat([band.flatten() for band in prior.decompose(x)]), (1, 7, 5))
    assert_close(matrix.T @ matrix, torch.eye(35))


@pytest.mark.parametrize("prior", [SmoothedTV(0.05), Tikhonov()])
def test_a_gradient_is_the_derivative_of_its_value(prior):
    x = images().requires_grad_()
    assert_close(prior.grad(x), torch.autograd.grad(prior.value(x).sum(), x)[0])


@pytest.mark.parametrize("orientation", range(8))
def test_the_exact_denoiser_of_a_gaussian_gives_back_its_prior(orientation):
    sigma, x = torch.tensor([0.3, 0.5]), torch.rand(2, 1, 3, 4)
    prior = DenoiserPrior(lambda z, s: z / (1 + s[:, None, None, None] ** 2), sigma, orientation)
    assert_close(prior.prox(x, sigma), Tikhonov().prox(x, sigma))
    assert_close(prior.grad(x), x / (1 + sigma[:, None, None, None] ** 2))
