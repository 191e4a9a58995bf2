import math

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage, signal
from torch.testing import assert_close

import recon
from recon.methods import CyclicEquilibrium
from recon.networks import GuidedUNet
from recon.networks.stacks import Grouped
from recon.networks.volumes import for_images, plane_weights
from recon.physics import Blur, GaussianNoise, load_kernel
from recon.restoration import forecast
from recon.steps import GuidedHQS
from recon.training import Optimisation, Phantoms
from tests.problems import tiny_denoiser, tiny_energy

SIGMAS, PSF = (1.5, 1, 1), "gaussian:1.5x1x1"


def cells(shape=(16, 32, 32)):
    field = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=shape), 2.5)
    return 5 + 40 * ndimage.gaussian_filter(1.0 * (field > 0.3 * field.std()), 0.6)


def counted(light):
    return np.random.default_rng(1).poisson(light).astype(np.float32)


def error(image, truth):
    return 10 * math.log10(np.mean((image - truth) ** 2))


def test_the_energy_of_a_volume_is_that_of_its_planes_and_its_gradient_is_autograds():
    energy, x = tiny_energy(), torch.rand(1, 1, 8, 9, 10, requires_grad=True)
    sigma, volume = torch.tensor([0.1]), for_images(energy, x.shape, (2, 1, 1))
    families = (x[0].movedim(axis, 0) for axis in (1, 2, 3))
    parts = [energy.energy(planes, sigma.expand(len(planes))).sum() for planes in families]
    expected = 0.5 * parts[0] + 0.25 * parts[1] + 0.25 * parts[2]
    value, gradient = volume.energy_and_gradient(x.detach(), sigma)
    assert_close(value[0], expected)
    assert_close(gradient, torch.autograd.grad(expected, x)[0])


@given(st.tuples(*[st.integers(1, 40)] * 3), st.tuples(*[st.floats(0.01, 10)] * 3))
def test_the_families_of_planes_share_one_weight(space, spacing):
    weights = plane_weights(space, spacing)
    assert min(weights) >= 0 and sum(weights) == pytest.approx(1)


def test_groups_of_neighbours_leave_a_volume_to_a_denoiser_that_does_nothing():
    network, x = tiny_denoiser(), torch.rand(1, 1, 7, 16, 16)
    torch.nn.init.zeros_(network.tail.weight)
    assert_close(Grouped(network)(x, torch.tensor([0.1])), x)


def test_a_limited_margin_is_exact_where_the_kernel_fits_it_and_has_its_adjoint():
    kernel, x = torch.rand(7, 7, 7, dtype=torch.float64), torch.rand(1, 1, 12, 12, 12, dtype=torch.float64)
    blur = Blur(kernel, "unknown", margin=[2, 2, 6])
    y = blur.A(x)
    assert_close(y[0, 0, 2:-2, 2:-2], torch.from_numpy(signal.convolve(x[0, 0], kernel, "valid")))
    assert_close((y * y).sum(), (x * blur.A_adjoint(y)).sum())


@pytest.mark.slow
def test_the_default_beats_tv_and_tiles_leave_no_seam():
    truth = cells((12, 24, 80))
    y, keys = counted(ndimage.gaussian_filter(truth, SIGMAS)), {"noise_gain": 1, "noise_offset": 0}
    whole, tiled = (recon.restore(y, PSF, tile=tile, **keys) for tile in (640, 16))
    assert whole.record["method"] == "deq" and tiled.record["tiles"] > 1
    tv = recon.restore(y, PSF, method="tv", method_weight=8, **keys).image
    assert error(whole.image, truth) < min(error(tv, truth) - 0.3, error(y, truth) - 3)
    assert error(tiled.image, whole.image) < error(whole.image, truth) - 15


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("method", ["deq_md", "de_prox", "pnp", "unrolled"])
def test_each_kind_of_learned_method_takes_a_volume(method):
    truth = cells((8, 16, 16))
    y = np.random.default_rng(0).normal(ndimage.gaussian_filter(truth, SIGMAS), 4)
    keys = {"method_solver_max_steps": 12} if method.startswith("de") else {}
    result = recon.restore(y, PSF, method=method, noise_sigma=4, axes="ZYX", **keys)
    assert error(result.image, truth) < error(y, truth) - 1.5


def test_neighbouring_planes_help_where_they_are_alike_and_are_left_apart_where_not():
    truth = ndimage.gaussian_filter(cells((12, 48, 48)), 1) / 4
    together, apart = (recon.restore(counted(truth), neighbours=key, axes="ZYX") for key in ("auto", False))
    assert "neighbours" in together.record["findings"]
    assert error(together.image, truth) < error(apart.image, truth) - 0.3
    unrelated = counted(cells((120, 48, 48))[::10])
    assert "neighbours" not in recon.restore(unrelated, axes="TYX", dry_run=True).record["findings"]


def test_a_long_solve_is_announced_with_a_faster_choice(monkeypatch):
    monkeypatch.setattr(forecast, "_pace", lambda _: 1e3)
    notes = recon.restore(counted(cells((32, 64, 64))), PSF, method="deq_md", dry_run=True).notes
    assert notes[-1].startswith("This should take about") and "method=general takes about" in notes[-1]


@pytest.mark.slow
def test_a_bright_sparse_volume_under_haze_stays_positive_and_fits_its_data():
    z, rows, columns = np.mgrid[-5:6, -7:8, -7:8]
    variance = 0.8 + z**2 / 2
    cone, x = np.exp(-(rows**2 + columns**2) / (2 * variance)) / variance, np.zeros((12, 20, 20))
    x[6, 7, 4:16] = x[4, 12, 4:16] = 1e6
    y = np.random.default_rng(0).poisson(ndimage.convolve(x, cone / cone.sum(), mode="constant")).astype(np.float32)
    result = recon.restore(y, cone, axes="ZYX", noise_gain=1, noise_offset=0, psf_error=0)
    assert result.image.min() >= 0 and result.image[x > 0].sum() > 0.8 * x.sum() > 5 * y[x > 0].sum()


def test_weights_for_volumes_start_as_those_for_images_and_training_them_changes_no_image():
    plain, network = GuidedUNet((16, 16)), GuidedUNet((16, 16), volumes=True)
    network.load_state_dict(plain.state_dict(), strict=False)
    models = [CyclicEquilibrium(GuidedHQS, network=n, depth=2, first_layers=0).in_cycles(1) for n in (plain, network)]
    y, blur = torch.rand(1, 1, 8, 10, 12), Blur(np.ones((3, 3, 3)) / 27, noise_model=GaussianNoise(0.05))
    torch.testing.assert_close(models[0](y, blur), (result := models[1](y, blur)))
    optimiser = Optimisation(settings_lr=0).optimiser(models[1])
    (result.square().sum() + 0 * sum(p.sum() for p in network.parameters())).backward()
    optimiser.step()
    assert all(torch.equal(weight, network.state_dict()[name]) for name, weight in plain.state_dict().items())
    assert not torch.allclose(*(model.eval()(y, blur) for model in models))


@pytest.mark.parametrize("seed", range(12))
def test_drawn_volumes_and_microscopes_are_fit_to_train_on(seed):
    volume = Phantoms().read(f"phantom train {seed}")
    assert volume.min() >= 0 and 0.9 < volume.max() <= 5.001 and volume.std() > 0.005
    kernel = load_kernel("random:15x21x19", rng=np.random.default_rng(seed)).weights
    assert kernel.shape == (15, 21, 19) and kernel.min() >= 0 and kernel.sum() == pytest.approx(1)
    assert kernel[7, 10, 9] > 0.3 * kernel.max()
