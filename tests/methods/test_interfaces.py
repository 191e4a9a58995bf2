"""What a researcher calls on a model: its map, its iterates, its gradients, and `recon.diagnose`."""

import warnings

import deepinv
import pytest
import torch
from torch import nn
from torch.testing import assert_close

import recon
from recon import ReconError, steps
from recon.methods import Equilibrium, Unrolled
from recon.physics import Blur, GaussianNoise, Identity
from recon.priors import Tikhonov
from recon.solvers import Anderson, Implicit, LeastSquares, Picard
from tests.problems import KERNEL, blurred, dense, images, relative_error, tiny_denoiser


@pytest.mark.parametrize("name", ["deq", "tv", "pnp"])
def test_a_callback_sees_every_step_of_the_whole_batch_and_changes_nothing(name):
    (y, physics), model, seen = (
        blurred(size=16, boundary="unknown"),
        recon.load(name, **{"weight": 9} if name == "tv" else {}),
        {},
    )
    with torch.no_grad():
        result = model.solve(y, physics, callback=lambda step, image: seen.update({step: image}))
        assert_close(result.image, model(y, physics))
    assert list(seen) == list(range(1, max(result.steps) + 1))
    assert_close(seen[max(seen)], result.image)


@pytest.mark.usefixtures("float64")
def test_the_map_is_the_step_and_the_result_its_fixed_point():
    y, physics = blurred(size=8, boundary="unknown")
    model = Equilibrium(steps.GradientDescent, Tikhonov(), weight=20, step_size=1e-3, solver=Anderson(300, 1e-12))
    x, f, result = torch.rand(2, 1, 8, 8), model.map(y, physics), model.solve(y, physics)
    slope = physics.A_adjoint(physics.A(x) - y) / physics.noise_model.sigma.view(
        -1, 1, 1, 1
    ) ** 2 + 20 * Tikhonov().grad(x)
    assert_close(f(x), x - 1e-3 * slope)
    assert_close(f(result.scene), result.scene)
    assert f(result.image).shape == y.shape
    split = Equilibrium(steps.ADMM, Tikhonov(), weight=20, solver=Anderson(300, 1e-12))
    state = split.solve(y, physics).state
    assert_close(split.map(y, physics)(state), state)
    with pytest.raises(ReconError, match="does not repeat one map"):
        Unrolled(steps.ADMM, Tikhonov()).map(y, physics)


@pytest.mark.parametrize(("name", "options"), [("de_prox", {}), ("deq", {}), ("tv", {"weight": 5})])
def test_a_gradient_that_is_rough_or_lost_names_the_key(name, options):
    y, physics = blurred(size=16)
    with pytest.warns(UserWarning, match="method.backward=implicit"):
        recon.load(name, **options).solve(y.requires_grad_(), physics)


@pytest.mark.slow
@pytest.mark.usefixtures("float64")
@pytest.mark.parametrize(("name", "options"), [("de_prox", {}), ("deq", {}), ("tv", {"weight": 5})])
def test_with_that_key_the_gradient_in_the_measurement_matches_finite_differences(name, options):
    y, physics = blurred(size=8, count=1)
    solver = (Picard if name == "tv" else Anderson)(3000, 1e-10)
    model, direction = recon.load(name, backward="implicit", solver=solver, **options).double(), torch.randn_like(y)
    with warnings.catch_warnings(action="error"):
        (gradient,) = torch.autograd.grad(model(y.requires_grad_(), physics).square().sum(), y)
    with torch.no_grad():
        above, below = (model(y + sign * 1e-5 * direction, physics).square().sum() for sign in (1, -1))
    assert float((gradient * direction).sum()) == pytest.approx(float(above - below) / 2e-5, rel=0.02)


@pytest.mark.usefixtures("float64")
def test_a_kernels_gradient_follows_the_step_size_too():
    y, network = blurred(size=4)[0], tiny_denoiser()
    model = Unrolled(steps.ProximalGradient, network=network, depth=2)
    kernel = torch.tensor(KERNEL + 0.05, requires_grad=True)
    for make in (Blur, lambda k, noise_model: deepinv.physics.Blur(k[None, None], "circular", noise_model=noise_model)):
        assert torch.autograd.gradcheck(
            lambda k, make=make: model(y, make(k, noise_model=GaussianNoise(0.05))), (kernel,), fast_mode=True
        )


@pytest.mark.parametrize("name", ["de_prox", "tv"])
def test_forward_mode_is_refused(name):
    (y, physics), model = blurred(size=8), recon.load(name)
    with pytest.raises(ReconError, match="forward-mode"):
        torch.func.jvp(lambda y: model(y, physics), (y,), (y,))


@pytest.mark.usefixtures("float64")
def test_forward_mode_through_an_unrolled_method_agrees_with_the_reverse():
    (y, physics), model = blurred(size=8), recon.load("general").double()
    direction = torch.randn_like(y)
    _, slope = torch.func.jvp(lambda y: model(y, physics).square().sum(), (y,), (direction,))
    assert_close(
        slope, (torch.autograd.grad(model(y.requires_grad_(), physics).square().sum(), y)[0] * direction).sum()
    )


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::recon.ConvergenceWarning")
@pytest.mark.parametrize("mode", [Implicit(), LeastSquares()], ids=type)
def test_a_compiled_network_serves_a_batch_whose_samples_stop_apart(mode):
    network = nn.Sequential(nn.Conv2d(1, 2, 3, padding=1), nn.Tanh(), nn.Conv2d(2, 1, 3, padding=1))

    class Small(nn.Module):
        def __init__(self):
            super().__init__()
            self.layers = network

        def forward(self, x, sigma):
            return 0.7 * x + 0.1 * self.layers(x)

    model, (y, physics) = Equilibrium(steps.HQS, network=Small(), backward=mode), blurred(size=6, count=3)
    with torch.no_grad():
        start = model(y, physics) * torch.tensor([0.0, 1.0, 1.0]).view(-1, 1, 1, 1)

    def gradient():
        result = model.solve(y, physics, init=start)
        assert len(set(result.steps)) > 1
        return torch.autograd.grad(result.image.square().sum(), list(model.parameters()))

    expected = gradient()
    model.network.compile(backend="aot_eager")
    assert_close(gradient(), expected, rtol=1e-2, atol=1e-3)


def test_a_solver_may_be_an_object():
    assert recon.load("ggd", solver=Picard(150, 3e-4)).solver == Picard(150, 3e-4)


class Rotation(nn.Module):
    """Linear, with complex eigenvalues, which power iteration would not find."""

    def __init__(self, factor):
        super().__init__()
        self.factor = nn.Parameter(torch.tensor(factor))

    def forward(self, x, sigma):
        return self.factor * (x.roll(1, -1) - x.roll(-1, -1)) / 2 + 0.1 * x.roll(1, -2)


@pytest.mark.slow
@pytest.mark.usefixtures("float64")
@pytest.mark.parametrize("side", [4, 12])
def test_the_diagnosis_of_a_linear_map_has_its_closed_forms(side, tmp_path, capsys):
    physics, network = Identity(GaussianNoise(0.1)), Rotation(1.4)
    x = images(side, 1)
    y, model = physics(x), Equilibrium(steps.HQS, network=network, solver=Picard(8, None)).train()
    report = recon.diagnose(model, y, physics, truth=x, figure=tmp_path / "curves.png" if side == 4 else None)
    jacobian = dense(lambda u: network(u / 2, None), x.shape[1:]).detach()  # the data step halves x, and adds y / 2
    assert report.spectral_radius == pytest.approx(float(torch.linalg.eigvals(jacobian).abs().max()), rel=2e-3)
    settled = torch.linalg.solve(torch.eye(side**2) - jacobian, jacobian @ y.flatten())
    assert report.drift == pytest.approx(relative_error(settled, model(y, physics).flatten()), rel=1e-4)
    assert report.start_dependence < 1e-6 and report.gradient_cosine["implicit"] == pytest.approx(1)
    assert report.memory["unrolled"] == pytest.approx(8 * report.memory["equilibrium"], rel=0.5)
    assert model.training and network.factor.grad is None and "Spectral radius" in capsys.readouterr().out
    assert (tmp_path / "curves.png").exists() == (side == 4)


@pytest.mark.slow
def test_the_diagnosis_of_a_map_that_runs_away_says_so():
    model, physics = (
        Equilibrium(steps.HQS, network=Rotation(4.0), solver=Picard(10, 1e-4)),
        Identity(GaussianNoise(0.1)),
    )
    report = recon.diagnose(model, images(4), physics, quiet=True)
    assert report.spectral_radius > 1 and not report.drift < 1 and "did not converge" in str(report)
    with pytest.raises(ReconError, match="no fixed point"):
        recon.diagnose(recon.load("pnp"), images(4), physics)
