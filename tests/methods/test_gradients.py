import gc
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
import torch
from torch import nn
from torch.testing import assert_close

import recon
from recon import steps
from recon.methods import LISTA, Equilibrium, PowerLaw, Unrolled
from recon.physics import Blur, GaussianNoise, Identity, PoissonNoise, fidelity_for
from recon.physics.operators.kernels import box
from recon.physics.operators.psf import centred
from recon.priors import L1, SmoothedTV, TotalVariation
from recon.solvers import (
    LBFGS,
    Anderson,
    ConjugateGradient,
    Hessian,
    Implicit,
    JacobianFree,
    LeastSquares,
    Phantom,
    Picard,
)
from tests.problems import KERNEL, blurred, images, relative_error, tiny_denoiser, tiny_energy

pytestmark = pytest.mark.usefixtures("float64")
HESSIAN = Hessian(ConjugateGradient(500, 1e-10))
EXACT = [Implicit(Anderson(2000, 1e-11)), LeastSquares(ConjugateGradient(2000, 1e-11)), Phantom(150)]


class Shrinker(nn.Module):
    """A contraction."""

    def __init__(self):
        super().__init__()
        self.layer = nn.Conv2d(1, 1, 3, padding=1)

    def forward(self, x, sigma):
        return 0.6 * x + sigma[:, None, None, None] * torch.tanh(self.layer(x))


def gradient(model, y, physics):
    y = y.clone().requires_grad_()
    parts = torch.autograd.grad(model(y, physics).sin().sum(), [y, *model.parameters()])
    return torch.cat([part.flatten() for part in parts])


@pytest.mark.slow
@pytest.mark.parametrize("backward", EXACT, ids=lambda mode: type(mode).__name__)
@pytest.mark.parametrize(
    "step",
    [
        steps.GradientDescent,
        steps.ProximalGradient,
        steps.FISTA,
        steps.HQS,
        steps.ADMM,
        steps.PrimalDual,
        steps.ChambollePock,
        partial(steps.BregmanProximalGradient, potential="euclidean"),
    ],
)
def test_every_step_has_the_gradient_of_long_unrolling(step, backward):
    problem, parts = blurred(size=6), {"network": Shrinker(), "weight": PowerLaw(0.8, 0.3), "step_scale": 0.9}
    layer = Equilibrium(step, **parts, solver=Anderson(500, 1e-12), backward=backward)
    unrolled = Unrolled(step, **parts, depth=1, steps=150, learn_steps=False)
    assert relative_error(gradient(layer, *problem), gradient(unrolled, *problem)) < 1e-6


@pytest.mark.slow
def test_deq_md_has_the_gradient_of_long_unrolling():
    physics = Blur(KERNEL, noise_model=PoissonNoise(0.02))
    y, parts = physics.A(images(4) + 0.5), {"network": tiny_energy(), "weight": PowerLaw(5.0)}
    expected = gradient(
        Unrolled(steps.MirrorDescent, **parts, depth=1, steps=700, learn_steps=False, step_scale=0.15), y, physics
    )
    for backward in (HESSIAN, EXACT[0]):
        layer = Equilibrium(steps.MirrorDescent, **parts, solver=LBFGS(500, 1e-11), backward=backward)
        assert relative_error(gradient(layer, y, physics), expected) < 1e-3
    rough = gradient(
        Equilibrium(steps.MirrorDescent, **parts, solver=LBFGS(500, 1e-9), backward=JacobianFree()), y, physics
    )
    assert torch.cosine_similarity(rough, expected, dim=0) > 0.5


@pytest.mark.slow
def test_deq_md_matches_finite_differences_with_pixels_at_zero():
    x = images(6, 1) * (torch.rand(1, 1, 6, 6) > 0.5)
    y = Blur(KERNEL, noise_model=PoissonNoise(0.05))(x)
    model = Equilibrium(steps.MirrorDescent, SmoothedTV(0.3), solver=LBFGS(500, 1e-10), backward=HESSIAN)

    def restore(kernel, gain):
        return model(y, Blur(kernel, noise_model=PoissonNoise(gain)))

    inputs = torch.tensor(KERNEL + 0.01, requires_grad=True), torch.tensor(0.05, requires_grad=True)
    assert restore(*inputs).min() < 1e-6
    assert torch.autograd.gradcheck(restore, inputs, eps=1e-4, atol=1e-3, rtol=1e-2, fast_mode=True)


def test_the_largest_gain_shortens_a_gradient_and_keeps_its_direction():
    problem = blurred("poisson", size=6, count=1)
    exact, loose, tight = (
        gradient(
            Equilibrium(
                steps.MirrorDescent,
                SmoothedTV(0.3),
                solver=LBFGS(500, 1e-10),
                backward=replace(HESSIAN, largest_gain=gain),
            ),
            *problem,
        )
        for gain in (None, 1e6, 0.01)
    )
    assert_close(loose, exact)
    assert tight.norm() < 0.1 * exact.norm() and torch.cosine_similarity(tight, exact, dim=0) > 0.9999


def test_a_setting_follows_the_energy_of_each_kernel():
    kernels = torch.tensor(np.stack([centred(box(size), (7, 7)) for size in (3, 7)]))[:, None]
    fidelity = fidelity_for(images(128), Blur(kernels, noise_model=GaussianNoise(0.05)))
    assert_close(PowerLaw(0.04, bandwidth_exponent=1)(fidelity), torch.tensor([1 / 9, 1 / 49]), rtol=0.1, atol=0)


@pytest.mark.slow
def test_the_gradient_in_a_tv_weight_matches_finite_differences():
    problem, weight = blurred(size=6), PowerLaw(5.0)
    model = Equilibrium(
        steps.ChambollePock,
        TotalVariation(),
        weight=weight,
        solver=Picard(30_000, 1e-12),
        backward=Implicit(Picard(30_000, 1e-9)),
    )
    loss = model(*problem).square().sum()
    (slope,) = torch.autograd.grad(loss, weight.log_value)
    with torch.no_grad():
        weight.log_value += 1e-5
        assert float((model(*problem).square().sum() - loss) / 1e-5) == pytest.approx(float(slope), rel=1e-3)


@pytest.mark.parametrize("tied", [True, False])
def test_checkpointing_changes_no_gradient(tied):
    problem = blurred(size=6)
    model = Unrolled(steps.ADMM, network=tiny_denoiser(), depth=3, tied=tied)
    plain = gradient(model, *problem)
    model.checkpointing = True
    assert_close(gradient(model, *problem), plain)
    assert len(list(model.parameters())) == 1 + (1 if tied else 3) * len(list(tiny_denoiser().parameters()))


def test_untrained_lista_is_ista():
    y, physics = images(4), Identity(GaussianNoise(0.1))
    model = LISTA(size=4, depth=3, threshold=0.05)
    dictionary = model.network["dictionary"].double()
    expected = L1().prox(y.flatten(2) @ dictionary.T, torch.tensor([0.05])) @ dictionary
    assert_close(model(y, physics), expected.reshape(y.shape), atol=1e-6, rtol=0)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::recon.ConvergenceWarning")
@pytest.mark.parametrize(
    ("step", "backward"), [(steps.MirrorDescent, Hessian(ConjugateGradient(2))), (steps.ADMM, Implicit(Anderson(2)))]
)
def test_200_training_steps_reach_every_parameter_and_leak_nothing(step, backward):
    network = tiny_energy() if step is steps.MirrorDescent else tiny_denoiser()
    model = Equilibrium(step, network=network, weight=PowerLaw(1.0), solver=Picard(1), backward=backward)
    problem, optimiser, counts = blurred(size=4), torch.optim.SGD(model.parameters(), 1e-4), []
    gc.collect()
    gc.disable()  # a cycle through the graph would hold its memory for long
    try:
        for number in range(200):
            optimiser.zero_grad()
            model(*problem).sum().backward()
            optimiser.step()
            assert all(parameter.grad is not None and parameter.grad.any() for parameter in model.parameters())
            if number in (5, 199):
                counts.append(sum(type(item) is torch.Tensor for item in gc.get_objects()))
    finally:
        gc.enable()
    assert counts[1] <= counts[0]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::recon.ConvergenceWarning")  # the backward solves are cut short
@pytest.mark.parametrize("mode", ["phantom", "implicit_loose"])
def test_repeating_the_step_after_lbfgs_does_not_blow_the_gradient_up(mode):
    y, physics = blurred("poisson", 16)

    def gradient(backward):
        model = recon.load("deq_md", backward=backward)
        (model(y, physics) - images(16)).square().sum().backward()
        return torch.cat([p.grad.flatten() for p in model.network.parameters() if p.grad is not None])

    found, exact = gradient(mode), gradient("hessian")
    assert found.norm() < 3 * exact.norm() and torch.cosine_similarity(found, exact, dim=0) > 0.4
