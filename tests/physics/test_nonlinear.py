"""Operators that are not linear, complex ones, and those that are not what they claim."""

import warnings

import pytest
import torch
from deepinv import physics as theirs
from hypothesis import given, settings
from hypothesis import strategies as st
from torch.testing import assert_close

import recon
from recon import ReconError, steps
from recon.evaluation import psnr
from recon.methods import Equilibrium, Iterative, Robust
from recon.physics import Blur, GaussianLevels, GaussianNoise, LaplaceNoise, PoissonNoise, Simulator, fidelity_for
from recon.physics.operators.kernels import gaussian
from recon.priors import Tikhonov
from recon.solvers import Anderson, Implicit, Picard
from tests.problems import KERNEL, images, relative_error

BLUR = Blur(KERNEL)


def bent(noise, gain=1.5, blur=BLUR):
    return theirs.Physics(lambda x, **_: torch.tanh(gain * blur.A(x)) + 0.2, noise)


def minimiser(value, start):
    x = start.clone().requires_grad_()
    optimiser = torch.optim.LBFGS(
        [x], max_iter=300, tolerance_change=1e-16, tolerance_grad=1e-10, line_search_fn="strong_wolfe"
    )

    def closure():
        optimiser.zero_grad()
        (loss := value(x)).backward()
        return loss

    optimiser.step(closure)
    return x.detach()


@pytest.mark.usefixtures("float64")
@pytest.mark.parametrize("noise", [GaussianNoise(0.05), PoissonNoise(0.01), LaplaceNoise(0.05)], ids=type)
def test_the_gradient_and_the_gauss_newton_model_have_the_slope_of_the_likelihood(noise):
    x, physics = images(5), bent(noise)
    fidelity, point = fidelity_for(physics(x), physics), (x + 0.3).requires_grad_()
    (expected,) = torch.autograd.grad(fidelity.value(point).sum(), point)
    assert_close(fidelity.grad(point.detach()), expected)
    assert_close(fidelity.at(point.detach()).grad(point.detach()), expected)


@pytest.mark.slow
@pytest.mark.usefixtures("float64")
@pytest.mark.parametrize("step", [steps.Nesterov, steps.FISTA, steps.ADMM, steps.PrimalDual, steps.ChambollePock])
def test_each_kind_of_step_finds_the_minimiser(step):
    x, physics = images(4), bent(GaussianNoise(0.1))
    y = physics(x)
    prior = Tikhonov()
    expected = minimiser(lambda u: (physics.A(u) - y).square().sum() / 0.02 + 30 * prior.value(u).sum(), x)
    assert relative_error(Iterative(step, prior, weight=30, solver=Picard(2000, 1e-5))(y, physics), expected) < 1e-3


@pytest.mark.slow
@pytest.mark.usefixtures("float64")
@pytest.mark.parametrize("step", [steps.GradientDescent, steps.PrimalDual])
def test_gradients_in_the_measurement_and_the_physics_match_finite_differences(step):
    y = bent(GaussianNoise(0.1))(images(3))
    model = Equilibrium(
        step, Tikhonov(), weight=50, solver=Anderson(300, 1e-13), backward=Implicit(Anderson(300, 1e-12))
    )
    inputs = y.requires_grad_(), torch.tensor(1.5, requires_grad=True)
    assert torch.autograd.gradcheck(lambda y, gain: model(y, bent(GaussianNoise(0.1), gain)), inputs, fast_mode=True)


@pytest.mark.slow
@pytest.mark.parametrize("curve", [lambda z: 255 * torch.tanh(2 * z), lambda z: z.clamp_max(0.6)], ids=["tanh", "clip"])
@pytest.mark.parametrize("boundary", ["circular", "unknown"])
def test_deq_beats_the_linear_model_of_a_sensor(curve, boundary):
    plain, physics = (Blur(gaussian(1.0), boundary, GaussianNoise(0.01)) for _ in range(2))
    physics.sensor_model = curve
    x, model = images(40), recon.load("deq")
    y = physics(x)
    with torch.inference_mode():
        linear, result = model(y * plain.A(x).mean() / y.mean(), plain), model(y, physics)
    assert (psnr(result, plain.frame(x)) > psnr(linear, plain.frame(x)) + torch.tensor([2.0, -1.5])).all()


@pytest.mark.slow
@pytest.mark.usefixtures("float64")
def test_complex_images_and_measurements_have_the_closed_form():
    matrix = torch.randn(12, 9, dtype=torch.cdouble)
    physics = theirs.LinearPhysics(
        lambda x: x.flatten(1) @ matrix.T,
        lambda y: (y @ matrix.conj()).reshape(-1, 1, 3, 3),
        noise_model=theirs.GaussianNoise(0.5),
    )
    y = physics(torch.randn(2, 1, 3, 3, dtype=torch.cdouble))
    model = Equilibrium(
        steps.ADMM, Tikhonov(), weight=8, solver=Anderson(300, 1e-13), backward=Implicit(Anderson(300, 1e-12))
    )
    # Each part has the variance σ² / 2, so D = ‖Ax − y‖² / σ².
    exact = torch.linalg.solve(matrix.mH @ matrix + torch.eye(9), matrix.mH @ y.T).T
    assert_close(model(y, physics).flatten(1), exact)
    assert model.map(y, physics)(model(y, physics)).is_complex()
    assert torch.autograd.gradcheck(lambda y: model(y, physics), (y.requires_grad_(),), fast_mode=True)


def test_our_own_blur_takes_a_complex_image_as_two_real_ones():
    x, model = images(12) * torch.exp(1j * images(12).mT), recon.load("tv", weight=10)
    physics, parts = (
        Blur(KERNEL, noise_model=GaussianNoise(0.04)),
        Blur(KERNEL, noise_model=GaussianNoise(0.04 / 2**0.5)),
    )
    y = physics(x)
    assert_close(model(y, physics), torch.complex(*model(torch.cat([y.real, y.imag], 1), parts).chunk(2, 1)))


def test_a_simulated_phase_retrieval_stays_in_real_channels_and_starts_near_the_truth():
    with warnings.catch_warnings(action="ignore"):
        simulator = Simulator(theirs.RandomPhaseRetrieval(400, (1, 6, 6)), GaussianLevels(0.001))
    y, physics, truth = simulator(images(6), [1, 2])
    start = recon.load("pseudo_inverse")(y, physics)
    assert start.shape == truth.shape == (2, 2, 6, 6) and relative_error(start, truth) < 0.5


def test_a_stack_may_hold_a_part_that_is_not_linear():
    parts = bent(GaussianNoise(0.05)), Blur(KERNEL.T.copy(), noise_model=GaussianNoise(0.1))
    x, stack = images(6), theirs.stack(*parts)
    y = stack(x)
    each = sum(fidelity_for(y[i], part).grad(x) for i, part in enumerate(parts))
    assert_close(fidelity_for(y, stack).grad(x), each, rtol=1e-3, atol=1e-3)


@settings(max_examples=12, deadline=None, derandomize=True)
@given(st.floats(1.1, 50), st.booleans(), st.floats(-6, 6))
def test_an_adjoint_that_is_off_by_any_factor_is_refused_in_any_units(factor, inverted, power):
    gain, wrong = 10**power, 1 / factor if inverted else factor
    right = theirs.LinearPhysics(lambda x: gain * BLUR.A(x), lambda y: gain * BLUR.A_adjoint(y))
    assert fidelity_for(images(8), right).operator.is_linear
    with pytest.raises(ReconError, match="not the adjoint"):
        fidelity_for(images(8), theirs.LinearPhysics(right.A, lambda y: wrong * right.A_adjoint(y)))


@pytest.mark.parametrize(
    ("physics", "words"),
    [
        (theirs.LinearPhysics(torch.tanh, lambda y: y), "not linear"),
        (theirs.LinearPhysics(lambda x: x + 0.1, lambda y: y), "not linear"),
        (theirs.LinearPhysics(lambda x: x.clamp_min(0), lambda y: y), "not linear"),
        (theirs.LinearPhysics(BLUR.A, BLUR.A), "not the adjoint"),
        (theirs.Physics(lambda x: x.round()), "no slope"),
        (theirs.Physics(lambda x: x.detach() ** 2), "Autograd cannot follow"),
        (theirs.Physics(lambda x: x[..., ::2] ** 2), "img_size"),
    ],
)
def test_a_false_claim_or_an_operator_with_no_jacobian_is_refused(physics, words):
    with pytest.raises(ReconError, match=words):
        recon.load("tv", weight=1)(images(12), physics)


def test_an_approximate_adjoint_serves_with_a_warning():
    physics = theirs.Tomography(12, 32, normalize=True, adjoint_via_backprop=False)
    with pytest.warns(UserWarning, match="only approximate"):
        fidelity_for(physics(images(32)), physics)


def test_what_needs_a_linear_operator_says_so():
    physics = bent(GaussianNoise(0.05))
    y = physics(images(12))
    for model in (recon.load("wavelet_synthesis", weight=1), Robust(recon.load("tv")), recon.load("denoiser")):
        with pytest.raises(ReconError, match=r"linear|physics=identity"):
            model(y, physics)
    with pytest.raises(ReconError, match="not linear"):
        recon.restore(y[0, 0], physics=physics)
