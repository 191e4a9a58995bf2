"""Every step against an independent solution of the same problem."""

from functools import cache, partial

import numpy as np
import pytest
import torch
from scipy import optimize
from skimage import restoration
from torch.testing import assert_close

from recon import ReconError, steps
from recon.methods import Iterative, RichardsonLucy
from recon.physics import Blur, GaussianNoise, Identity, PoissonNoise, fidelity_for
from recon.priors import L1, TGV, Box, SmoothedTV, Tikhonov, TotalVariation, Wavelets
from recon.solvers import LBFGS, Anderson, Picard
from recon.steps.bregman_proximal import non_negative_prox
from tests.problems import KERNEL, blurred, dense, images

pytestmark = pytest.mark.usefixtures("float64")
SOLVER = Picard(30_000, 1e-9)
BACKTRACKING = partial(steps.BregmanProximalGradient, potential="euclidean")
PROXIMAL = [steps.ProximalGradient, steps.FISTA, BACKTRACKING, steps.ADMM, steps.PrimalDual, steps.ChambollePock]
MIRRORS = [partial(steps.MirrorDescent, potential=name) for name in ("euclidean", "burg", "shannon")]


@cache
def problem(noise, boundary="circular"):
    torch.manual_seed(1)
    return blurred(noise, 6, boundary=boundary)


def restore(step, prior, weight, y, physics, solver=SOLVER):
    result = Iterative(step, prior, weight=weight, solver=solver).solve(y, physics, record_energy=False)
    assert result.converged, result.message
    return result.image


def by_scipy(penalty, y, physics, bounds=(1e-9, None)):
    """L-BFGS-B, on a likelihood that is written out here."""
    matrix, noise, shape = dense(physics.A, (1, 6, 6)), physics.noise_model, (2, 1, 6, 6)

    def objective(flat):
        x = torch.tensor(flat, requires_grad=True)
        z, counts = x.reshape(2, -1) @ matrix.T, y.flatten(1)
        terms = (
            (z - counts * z.log()) / noise.gain[:, None]
            if hasattr(noise, "gain")
            else ((z - counts) / noise.sigma[:, None]) ** 2 / 2
        )
        value = terms.sum() + penalty(x.reshape(shape)).sum()
        return value.item(), torch.autograd.grad(value, x)[0].numpy()

    options = {"ftol": 0, "gtol": 1e-10, "maxiter": 20_000, "maxfun": 30_000, "maxcor": 40}
    best = optimize.minimize(
        objective, np.full(72, 0.4), jac=True, method="L-BFGS-B", bounds=[bounds] * 72, options=options
    )
    return physics.frame(torch.tensor(best.x).reshape(shape))


@pytest.mark.slow
@pytest.mark.parametrize("step", [*PROXIMAL, steps.GradientDescent, steps.Nesterov, MIRRORS[0]])
@pytest.mark.parametrize("boundary", ["circular", "unknown"])
def test_tikhonov_matches_a_dense_solve(step, boundary):
    y, physics = problem("gaussian", boundary)
    matrix, variance = dense(physics.A, (1, 6, 6)), physics.noise_model.sigma[:, None, None] ** 2
    expected = torch.linalg.solve(matrix.T @ matrix + 40 * variance * torch.eye(36), y.flatten(1) @ matrix)
    assert_close(
        restore(step, Tikhonov(), 40, y, physics), physics.frame(expected.reshape(2, 1, 6, 6)), atol=1e-6, rtol=0
    )


def test_hqs_solves_its_penalised_problem():
    y, physics = problem("gaussian")
    # Eliminating x leaves Tikhonov on u with the weight w / (1 + τw).
    split = restore(steps.FISTA, Tikhonov(), 40 / (1 + 0.01 * 40), y, physics) / (1 + 0.01 * 40)
    assert_close(
        Iterative(steps.HQS, Tikhonov(), weight=40, step_size=0.01, solver=SOLVER)(y, physics), split, atol=1e-6, rtol=0
    )


@pytest.mark.parametrize("step", PROXIMAL)
def test_a_box_matches_scipy(step):
    expected = by_scipy(lambda x: 0 * x, *problem("gaussian"), bounds=(0.2, 0.6))
    assert_close(restore(step, Box(0.2, 0.6), 1, *problem("gaussian")), expected, atol=1e-5, rtol=0)


@pytest.mark.slow
@pytest.mark.parametrize(
    "prior", [L1(), Wavelets(levels=1, redundant=False), TotalVariation(tolerance=1e-8, max_steps=10**5)]
)
def test_the_steps_agree_on_sparse_priors(prior):
    first, *others = (restore(step, prior, 15, *problem("gaussian"), Picard(9000, 1e-7)) for step in PROXIMAL)
    for other in others:
        assert_close(other, first, atol=3e-5, rtol=0)


@pytest.mark.slow
@pytest.mark.parametrize(
    "prior",
    [TGV(tolerance=1e-9, max_steps=10**5), Wavelets(tolerance=1e-11, levels=2), TotalVariation(tolerance=1e-11)],
)
def test_primal_dual_denoising_is_the_prox(prior):
    y = images(6, 1) + 0.1 * torch.randn(1, 1, 6, 6)
    result = restore(steps.ChambollePock, prior, 6, y, Identity(GaussianNoise(0.1)), Picard(30_000, 1e-8))
    assert_close(result, prior.prox(y, torch.tensor([0.06])), atol=1e-4, rtol=0)


@pytest.mark.slow
@pytest.mark.parametrize("noise", ["gaussian", "poisson"])
@pytest.mark.parametrize("boundary", ["circular", "unknown"])
def test_tv_matches_scipy(noise, boundary):
    y, physics = problem(noise, boundary)
    expected = by_scipy(
        lambda x: 3 * SmoothedTV(1e-5).value(x), y, physics, (1e-9 if noise == "poisson" else None, None)
    )
    assert_close(
        restore(steps.ChambollePock, TotalVariation(), 3, y, physics, Picard(30_000, 1e-7)), expected, atol=2e-3, rtol=0
    )


@pytest.mark.parametrize("step", MIRRORS[1:])
@pytest.mark.parametrize("solver", [Picard(50_000, 1e-8), Anderson(9000, 1e-8), LBFGS(900, 1e-8)])
def test_mirror_descent_matches_scipy_with_every_solver(step, solver):
    physics = Blur(KERNEL, noise_model=PoissonNoise(torch.tensor([0.02, 0.04])))
    y = physics(images(6) + 0.3)
    expected = by_scipy(lambda x: 3 * SmoothedTV(0.2).value(x), y, physics)
    result = Iterative(step, SmoothedTV(0.2), weight=3, solver=solver).solve(y, physics)
    assert result.converged
    assert_close(result.image, expected, atol=1e-4, rtol=0)
    assert all(np.diff(history.energy).max() <= 1e-10 for history in result.history)


@pytest.mark.slow
@pytest.mark.parametrize(
    "step",
    [partial(steps.BregmanProximalGradient, potential=name) for name in ("burg", "shannon")]
    + [BACKTRACKING, steps.ADMM, steps.PrimalDual],
)
@pytest.mark.parametrize("prior", [L1(), Box(0.2, 0.6)])
def test_proximal_steps_match_scipy_on_photon_counts(step, prior):
    physics = Blur(KERNEL, noise_model=PoissonNoise(torch.tensor([0.002, 0.004])))
    y = physics(images(6) + 0.3)
    expected = (
        by_scipy(lambda x: 5 * x, y, physics)
        if isinstance(prior, L1)
        else by_scipy(lambda x: 0 * x, y, physics, (0.2, 0.6))
    )
    assert_close(restore(step, prior, 5, y, physics, Picard(30_000, 1e-8)), expected, atol=1e-4, rtol=0)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The prox on x ≥ 0 is inexact")  # at the absurd steps that are then rejected
@pytest.mark.parametrize("step", [MIRRORS[1], BACKTRACKING])
def test_rejected_trials_are_not_steps(step):
    y, physics = problem("poisson")
    result = Iterative(step, Tikhonov(), step_size=1e9, solver=Picard(3, None)).solve(y, physics)
    assert result.steps == [3, 3] and min(result.evaluations) > 25
    start = fidelity_for(y, physics)
    assert (start.value(result.image) < start.value(start.first_guess)).all()


def test_richardson_lucy_is_that_of_scikit_image():
    x = torch.nn.functional.pad(images(8, 1), (9, 9, 9, 9))  # black borders, where the two differ
    physics = Blur(KERNEL, noise_model=PoissonNoise(0.01))
    y = physics(x)
    expected = restoration.richardson_lucy(y[0, 0].numpy(), KERNEL, num_iter=6, clip=False)
    assert np.allclose(RichardsonLucy(6)(y, physics)[0, 0], expected, atol=1e-6)


def test_a_step_that_cannot_serve_says_so():
    with pytest.raises(ReconError, match="no safe step size for poisson"):
        Iterative(steps.FISTA, L1())(*problem("poisson"))
    with pytest.raises(ReconError, match="Use the potential burg"):
        Iterative(MIRRORS[0], Tikhonov())(*problem("poisson"))
    with pytest.raises(ReconError, match="needs a prior with a grad"):
        Iterative(steps.GradientDescent, TotalVariation())(*problem("gaussian"))
    with pytest.raises(ReconError, match="needs a prior with a mirror_prox"):
        Iterative(steps.BregmanProximalGradient, TotalVariation())(*problem("poisson"))


def test_the_prox_on_non_negative_images_is_not_a_clipped_prox():
    prior, x = Wavelets(wavelet="db2", levels=1, redundant=False), torch.randn(1, 1, 4, 4)
    details = dense(prior.analyse, (1, 4, 4)).numpy()
    # A quadratic program in the image and in bounds on its coefficients.
    count, target = len(details), x.flatten().numpy()
    bounds = np.block([[details, np.eye(count)], [-details, np.eye(count)]])
    best = optimize.minimize(
        lambda v: 0.4 * v[16:].sum() + ((v[:16] - target) ** 2).sum() / 2,
        np.ones(16 + count),
        method="SLSQP",
        bounds=[(0, None)] * (16 + count),
        constraints=optimize.LinearConstraint(bounds, 0),
        tol=1e-12,
    ).x[:16]
    step = torch.tensor([0.4])
    assert np.allclose(non_negative_prox(prior, x, step).flatten(), best, atol=1e-3)
    assert not np.allclose(prior.prox(x, step).clamp_min(0).flatten(), best, atol=1e-2)


def test_bounded_mirror_descent_finds_the_minimum_in_its_box():
    y, physics = problem("poisson")
    with pytest.warns(UserWarning, match="clipped at the bound"):
        image = restore(partial(steps.MirrorDescent, bound=0.5), Tikhonov(), 3.0, y, physics, Anderson(5000, 1e-7))
    assert_close(image, by_scipy(lambda x: 1.5 * x**2, y, physics, (1e-9, 0.5)), atol=2e-3, rtol=0)
