import math
from dataclasses import replace

import pytest
import torch
from torch.testing import assert_close

import recon
from recon.bayes import oracle, tgv_weights
from recon.bayes.evidence import STIFFNESS, fit
from recon.bayes.sugar import solved_with_derivative
from recon.evaluation.metrics import psnr
from recon.methods import WithUncertainty
from recon.physics import Blur, GaussianNoise, Identity, LaplaceNoise, PoissonNoise, fidelity_for
from recon.physics.operators.kernels import box, gaussian, shake
from recon.priors import TotalVariation
from recon.steps import Objective
from tests.problems import blurred, deblurring, dense, images


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "weight", "noise", "loss"),
    [
        ("tv", "auto", GaussianNoise(0.03), 0.3),
        ("tv", "auto", PoissonNoise(0.02), 0.4),
        ("tv", "auto", LaplaceNoise(0.02), 0.8),
        ("tgv", "auto", GaussianNoise(0.03), 0.5),
        ("wavelet", "auto", GaussianNoise(0.03), 0.8),
        ("tv", "discrepancy", GaussianNoise(0.03), 1.0),
        ("tv", "discrepancy", PoissonNoise(0.02), 1.0),
        ("tv", "sure", GaussianNoise(0.03), 0.5),
        ("tv", "hierarchical", GaussianNoise(0.005), 2.5),
    ],
)
def test_a_chosen_weight_is_near_the_best(name, weight, noise, loss):
    x, y, physics = deblurring(noise, 80)
    model = recon.load(name, weight=weight, **{"solver.tolerance": 1e-4})
    result = model.solve(y, physics, record_energy=False)
    best = oracle(model.posterior(fidelity_for(y, physics), result), lambda objective: model.minimise(objective)[1], x)
    assert psnr(result.image, x) > psnr(recon.load(name, weight=best)(y, physics), x) - loss


@pytest.mark.slow
def test_the_weight_follows_the_units_and_ignores_the_batch():
    (y, physics), model = blurred(size=24), recon.load("tv")
    together = model.solve(y, physics)
    alone = model.solve(1000 * y[1:], Blur(physics.kernel, noise_model=GaussianNoise(60.0)))
    assert 1000 * alone.chosen["weight"][0] == pytest.approx(together.chosen["weight"][1], rel=1e-3)
    assert_close(alone.image / 1000, together.image[1:], atol=1e-3, rtol=0)


@pytest.mark.slow
def test_the_noise_level_is_estimated_with_the_weight():
    _, y, physics = deblurring(GaussianNoise(0.02))
    physics.noise_model = GaussianNoise(0.035)
    assert recon.load("tv", estimate_noise=True).solve(y, physics).chosen["sigma"][0] == pytest.approx(0.02, rel=0.1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kernels", "boundary"),
    [
        ((box(5), box(3), gaussian(1.8)), "unknown"),
        ((gaussian(1.5), gaussian(0.7), gaussian(2.5)), "circular"),
        ((shake(11), shake(11)[::-1, ::-1]), "circular"),
    ],
)
def test_the_true_kernel_is_the_least_surprising(kernels, boundary):
    candidates = [Blur(kernel, boundary, GaussianNoise(0.005)) for kernel in kernels]
    right, *wrong = recon.load("tv").fits(candidates[0](images(64, 1)), candidates)
    assert all(right.surprise < other.surprise for other in wrong)


def test_the_evidence_holds_the_dense_log_determinant(float64):
    (y, physics), weight = blurred(size=6, count=1), torch.tensor([7.0])
    objective = Objective(fidelity_for(y, physics), TotalVariation(), weight)
    blur, shifts = dense(physics.A, (1, 6, 6)), [dense(lambda x, a=a: x - x.roll(1, a), (1, 6, 6)) for a in (2, 3)]
    hessian = blur.T @ blur / 0.03**2 + STIFFNESS * 49 * sum(shift.T @ shift for shift in shifts)
    expected = objective.value(y) + hessian.logdet() / 2 - 36 * weight.log()
    assert fit(objective, y).surprise == pytest.approx(float(expected))


@pytest.mark.slow
def test_the_synthesis_form_meets_the_optimality_conditions_of_the_lasso(float64):
    y, physics = blurred(size=8, count=1)
    model = recon.load(
        "wavelet_synthesis", weight=20.0, levels=1, decay=1.0, **{"solver.tolerance": 1e-7, "solver.max_steps": 20_000}
    )
    image = model(y, physics)
    frame = dense(lambda x: torch.cat(model.wavelets.decompose(x)), (1, 8, 8))
    pull = fidelity_for(y, physics).grad(image).flatten()
    assert float((frame @ pull).abs().max()) == pytest.approx(20, rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "noise"), [("tv", GaussianNoise(0.1)), ("denoiser", GaussianNoise(0.1)), ("deq_md", PoissonNoise(0.02))]
)
def test_uncertainty_is_of_the_size_of_the_error(name, noise):
    x, physics = images(32, 1), Identity(noise)
    result = WithUncertainty(recon.load(name), 300).solve(physics(x), physics)
    assert 0.5 < result.maps["uncertainty"].square().mean().sqrt() / (result.image - x).square().mean().sqrt() < 2.2


@pytest.mark.slow
def test_sugars_derivative_matches_finite_differences(float64):
    fidelity = fidelity_for(*blurred("gaussian", 8, 1))
    objective, nudge = Objective(fidelity, TotalVariation(), torch.tensor([5.0])), 1e-5
    below, above = (
        solved_with_derivative(replace(objective, weight=objective.weight * math.exp(change)), 600)[0]
        for change in (-nudge, nudge)
    )
    assert_close(solved_with_derivative(objective, 600)[1], (above - below) / (2 * nudge), atol=2e-4, rtol=0)


def test_sugar_is_near_the_best_weight():
    x, y, physics = deblurring(GaussianNoise(0.03))
    best = max(psnr(recon.load("tv", weight=weight)(y, physics), x) for weight in (4, 6, 9, 13))
    assert psnr(recon.load("tv", weight="sugar")(y, physics), x) > best - 0.3


@pytest.mark.slow
def test_both_weights_of_tgv_are_near_the_best():
    x, physics = images(32, 1), Identity(GaussianNoise(0.03))
    y = physics(x)
    first, second = tgv_weights(fidelity_for(y, physics)).theta[0].tolist()
    found, *others = (
        psnr(recon.load("tgv", weight=factor * first, **{"prior.ratio": second / first})(y, physics), x)
        for factor in (1, 0.5, 2)
    )
    assert found > max(others) - 0.2
