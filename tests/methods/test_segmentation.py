import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage, special, stats
from torch.testing import assert_close

import recon
from recon.evaluation.metrics import psnr
from recon.evaluation.regions import overall_accuracy
from recon.methods import segment
from recon.methods.relabelling import _potts
from recon.methods.wiener import is_picture, smooth_wiener
from recon.physics import Blur, GaussianNoise, Identity, fidelity_for
from recon.physics.operators.kernels import gaussian, pulse
from recon.priors import TotalVariation
from recon.priors.differences import gradient
from recon.priors.ggd import GeneralisedGaussian, lambert_w_of_exp
from recon.training import Speckle, Textures
from tests.problems import KERNEL, dense, images

PRIOR = GeneralisedGaussian(scale_spread=1.7)


def numbers(*values):
    return (torch.tensor(value, dtype=torch.float64) for value in values)


@given(v=st.floats(-1, 4), step=st.floats(0.01, 8), magnitude=st.floats(-3, 5), beta=st.floats(-1, 3))
def test_the_shape_prox_matches_a_grid_search(v, step, magnitude, beta):
    p = np.linspace(0.1, 3, 29_001)
    best = p[np.argmin(step * (np.exp(p * (magnitude - beta)) + special.gammaln(1 + 1 / p)) + (p - v) ** 2 / 2)]
    assert float(PRIOR.shape_prox(*numbers(v), step, *numbers(magnitude, beta, 1.0), 30)) == pytest.approx(
        best, abs=2e-4
    )


@given(v=st.floats(-4, 4), step=st.floats(0.01, 8), magnitude=st.floats(-3, 8), p=st.floats(0.1, 3))
def test_the_scale_prox_matches_a_grid_search(v, step, magnitude, p):
    beta = np.linspace(-10, 10, 200_001)
    best = beta[
        np.argmin(step * (np.exp(p * (magnitude - beta)) + beta + beta**2 / (2 * 1.7**2)) + (beta - v) ** 2 / 2)
    ]
    assert float(PRIOR.scale_prox(*numbers(v), step, *numbers(magnitude, p))) == pytest.approx(best, abs=2e-4)


@given(x=st.floats(-30, 30), p=st.floats(0.1, 1.3), beta=st.floats(-2, 2))
def test_the_quadratic_of_the_image_step_lies_above_the_prior(x, p, beta):
    (x, p, beta), t = numbers(x, p, beta), torch.linspace(-40, 40, 801, dtype=torch.float64)
    majorant = PRIOR.coupling(PRIOR.magnitude(x), p, beta) + PRIOR.stiffness(x, p, beta) * (t**2 - x**2) / 2
    assert (majorant >= PRIOR.coupling(PRIOR.magnitude(t), p, beta) - 1e-9).all()


def test_lambert_w_does_not_overflow():
    t = torch.tensor([-50, -3, 0, 2, 50, 1e4], dtype=torch.float64)
    assert np.allclose(lambert_w_of_exp(t), special.wrightomega(t.numpy()), rtol=1e-12, atol=0)


def scene(scale=1.0):
    source = Speckle(size=64)
    x, physics = scale * source.read("draw 0"), Blur(pulse(), noise_model=GaussianNoise(0.03 * scale))
    torch.manual_seed(0)
    return x, physics(x), physics, source.labels


@pytest.mark.slow
def test_ggd_lowers_its_objective_beats_wiener_and_ignores_units():
    x, y, physics, labels = scene()
    result = recon.load("ggd").solve(y, physics)
    assert result.converged and np.diff(result.history[0].energy).max() <= 1e-3
    assert psnr(result.image, x, clipped=False) > psnr(recon.load("wiener_otsu")(y, physics), x, clipped=False) + 0.5
    assert overall_accuracy(result.maps["labels"].numpy(), labels) > 0.9
    assert torch.equal(segment(result.maps["shape"], 2), result.maps["labels"])
    larger = recon.load("ggd").solve(*scene(1024.0)[1:3])
    assert_close((larger.image / 1024, larger.maps["scale"] / 1024), (result.image, result.maps["scale"]))


@given(x=st.floats(-30, 30), p=st.floats(0.1, 3), beta=st.floats(-2, 2))
def test_the_papers_convex_majorant_lies_above_the_prior(x, p, beta):
    (x, p, beta), t = numbers(x, p, beta), torch.linspace(-40, 40, 801, dtype=torch.float64)
    power, factor = PRIOR.convex_majorant(x, p, beta)
    rise = factor * ((power * PRIOR.magnitude(t)).exp() - (power * PRIOR.magnitude(x)).exp())
    true_rise = PRIOR.coupling(PRIOR.magnitude(t), p, beta) - PRIOR.coupling(PRIOR.magnitude(x), p, beta)
    assert (rise >= true_rise - 1e-7 * (1 + rise.abs())).all()


@given(v=st.floats(-20, 20), factor=st.floats(0.01, 5), power=st.floats(1, 3))
def test_the_prox_of_that_majorant_matches_a_grid_search(v, factor, power):
    t = np.linspace(-20, 20, 80_001)
    best = t[np.argmin(factor * (np.hypot(t, 4) - 2.8) ** power + (t - v) ** 2 / 2)]
    assert float(PRIOR.power_prox(*numbers(v, factor, power))) == pytest.approx(best, abs=1e-3)


def test_the_papers_step_lowers_the_objective_in_every_round():
    x, y, physics, _ = scene()
    model = recon.load("ggd", image_step="proximal", delta=3.0, **{"solver.max_steps": 8})
    result = model.solve(y, physics)
    assert model.prior.delta == (3.0, 2.99) and np.diff(result.history[0].energy).max() < 0
    assert psnr(result.image, x, clipped=False) > psnr(recon.load("wiener_otsu")(y, physics), x, clipped=False)


@pytest.mark.slow
def test_the_shapes_of_the_regions_are_within_15_percent():
    source, physics = Speckle((0.6, 1.5), size=160), Blur(pulse(), noise_model=GaussianNoise(0.03))
    found = recon.load("ggd").solve(physics(source.read("draw 1")), physics, record_energy=False).maps["shape"][0, 0]
    assert [float(found[source.labels == k].median()) for k in (0, 1)] == pytest.approx(source.shapes, rel=0.15)


def test_shaped_textures_have_their_shapes():
    source = Textures(shapes=(0.6, 1.2, 2.5))
    x = source.read("textures")[0, 0].numpy()
    fitted = [stats.gennorm.fit(x[source.labels == k][::5], floc=128)[0] for k in range(3)]
    assert fitted == pytest.approx(source.shapes, rel=0.15)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["wiener_otsu", "lasso_threshold"])
def test_the_baselines_segment(name):
    _, y, physics, labels = scene()
    assert overall_accuracy(recon.load(name).solve(y, physics).maps["labels"].numpy(), labels) > 0.85


def test_labels_are_matched_before_they_are_counted():
    assert overall_accuracy(np.array([2, 2, 0, 0, 1, 0]), np.array([0, 0, 1, 1, 2, 2])) == 5 / 6
    assert segment(torch.tensor([[0.1, 0.11, 0.9, 2.0, 2.1]]), 3).tolist() == [[0, 0, 1, 2, 2]]
    assert not segment(torch.ones(1, 5), 3).any()


def test_the_smooth_filter_has_the_weight_of_the_greatest_evidence(float64):
    physics = Blur(KERNEL, noise_model=GaussianNoise(0.03))
    y = physics(images(16, 1))
    found, blur, slopes = (
        smooth_wiener(fidelity_for(y, physics)),
        dense(physics.A, (1, 16, 16)),
        dense(gradient, (1, 16, 16)),
    )

    def solved(alpha):
        precision, pull = blur.T @ blur / 0.03**2 + alpha * slopes.T @ slopes, blur.T @ y.flatten() / 0.03**2
        x = torch.linalg.solve(precision, pull)
        return x, 255 * np.log(alpha) - precision.logdet() + x @ pull

    assert float(found.alpha) == pytest.approx(max(np.geomspace(5, 2000, 60), key=lambda a: solved(a)[1]), rel=0.2)
    assert_close(found.image.flatten(), solved(float(found.alpha))[0], atol=1e-3, rtol=0)


@pytest.mark.parametrize("width", [0, 0.6, 2])
@pytest.mark.parametrize("share", [0.001, 0.3])
def test_pictures_are_told_from_speckle_and_come_out_better(width, share):
    x = torch.cat([images(48, 1), Speckle((1, 1.5), size=48).read("draw 0")])
    x = (x - x.mean((2, 3), keepdim=True)) / x.std((2, 3), keepdim=True)
    physics = Blur(gaussian(width), noise_model=GaussianNoise(share)) if width else Identity(GaussianNoise(share))
    fidelity = fidelity_for(physics(x), physics)
    smooth = smooth_wiener(fidelity)
    assert is_picture(fidelity, smooth).tolist() == [True, False]
    assert (smooth.image - x)[0].norm() <= 1.001 * (fidelity.y - x)[0].norm()


def test_two_classes_under_the_potts_prior_are_a_threshold_of_tvs_prox():
    """As Chambolle (2005) shows."""
    gain = 2 * images(24, 1) - 1 + 0.5 * torch.randn(1, 1, 24, 24)
    shares = torch.full((2, 1, 24, 24), 0.5)
    dual = TotalVariation().start_prox(shares).dual
    for _ in range(4):
        shares, dual = _potts(torch.cat([gain, -gain]) * 2, shares, dual)
    assert (shares.argmax(0) == (TotalVariation().prox(gain, torch.tensor([0.5]))[0] > 0)).float().mean() > 0.97


@pytest.mark.slow
@pytest.mark.parametrize(("name", "gains", "least"), [("ggd", (1.4, 0.4, 0.8), 0.95), ("ggd_texture", (1, 1, 1), 0.95)])
def test_textures_are_restored_and_labelled_in_any_units(name, gains, least):
    source, physics = (
        Textures(192, corner=256, order=(0, 2, 1), gains=gains),
        Blur(gaussian(1.0), noise_model=GaussianNoise(1e-4)),
    )
    x = source.read("textures") / 1000 - 3
    y = physics(x)
    result = recon.load(name, classes=3).solve(y, physics, record_energy=False)
    assert result.converged and (result.image - x).norm() < 0.5 * (y - x).norm()
    assert overall_accuracy(result.maps["labels"].numpy(), source.labels) > least


@pytest.mark.slow
def test_textures_that_are_equally_rough_are_parted_by_their_direction():
    grain = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(96, 96)), (0.4, 2.5))
    labels, physics = 1 * (np.indices(grain.shape).sum(0) > 96), Blur(gaussian(0.6), noise_model=GaussianNoise(1e-3))
    y = physics(torch.tensor(np.where(labels, grain, grain.T)).float()[None, None])
    assert overall_accuracy(recon.load("ggd_texture").solve(y, physics).maps["labels"].numpy(), labels) > 0.9


@pytest.mark.slow
def test_speckle_that_the_data_hardly_shows_gets_no_false_spikes():
    x, physics = Speckle(size=64).read("draw 0"), Blur(pulse(), noise_model=GaussianNoise(1.0))
    y = physics(x)
    assert (recon.load("ggd")(y, physics) - x).norm() < min((y - x).norm(), x.norm())
