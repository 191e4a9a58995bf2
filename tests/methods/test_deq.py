"""The equilibrium of a cycle of layers: its fixed point, its gradients, and the shipped weights."""

import numpy as np
import pytest
import torch
from torch.testing import assert_close

import recon
from recon.evaluation.metrics import psnr
from recon.physics import (
    Blur,
    BlurFamily,
    GaussianLevels,
    GaussianNoise,
    Inpainting,
    MaskFamily,
    PoissonLevels,
    SensingFamily,
    load_kernel,
)
from recon.physics.simulation import Simulator
from recon.solvers import Picard
from tests.methods.test_general import picture
from tests.problems import KERNEL, images

SHIPPED = recon.load("deq")
PROBLEMS = {
    "blur": (BlurFamily("shake:9", "unknown"), GaussianLevels(0.02)),
    "photons": (BlurFamily("gaussian:1.2"), PoissonLevels(0.02, sigma=0.01)),
    "80% missing": (MaskFamily(0.2), GaussianLevels(0.02)),
    "compressed sensing": (SensingFamily(0.25), GaussianLevels(0.01)),
}


def measured(name, colour=False, size=32):
    return Simulator(*PROBLEMS[name])(picture(colour, size), [0])


@pytest.mark.slow
@torch.no_grad()
@pytest.mark.parametrize("name", PROBLEMS)
def test_it_settles_in_a_few_cycles_and_stays_there_from_any_start(name):
    y, physics, x = measured(name)
    result = SHIPPED.solve(y, physics)
    assert result.converged and result.steps[0] <= 8
    assert psnr(result.image, x) > psnr(recon.load("tv")(y, physics), x)
    later = SHIPPED.in_cycles(16).solve(y, physics, init=torch.zeros_like(x))
    assert later.residual[0] < 1e-3 and float(psnr(later.image, x)) == pytest.approx(
        float(psnr(result.image, x)), abs=0.1
    )


@pytest.mark.slow
@torch.no_grad()
def test_nothing_drifts_deep_inside_a_hole():
    x, known = picture(True, 40), torch.arange(40).expand(40, 40) < 16
    physics = Inpainting(known, Blur(KERNEL, "unknown"), GaussianNoise(0.01))
    y = Inpainting(known, Blur(KERNEL))(x)
    result = SHIPPED.solve(y, physics)
    assert result.converged and result.steps[0] <= 8
    assert (SHIPPED.in_cycles(10).solve(y, physics, init=result.scene).image - result.image).abs().mean() < 2e-3


@torch.no_grad()
def test_nothing_drifts_under_an_operator_that_loses_the_mean():
    physics = Blur(load_kernel("pulse:4.5").weights, noise_model=GaussianNoise(0.02))
    result = SHIPPED.solve(physics(torch.randn(1, 1, 32, 32) / 4), physics)
    assert result.converged and result.steps[0] <= 2


@torch.no_grad()
def test_a_solve_goes_on_from_init():
    y, physics, _ = measured("blur")
    one, two = SHIPPED.in_cycles(1), SHIPPED.in_cycles(2)
    assert_close(one.solve(y, physics, init=one.solve(y, physics).scene).image, two.solve(y, physics).image)
    with pytest.raises(recon.ReconError, match="init must be a finite tensor of the result's shape"):
        SHIPPED.solve(y, physics, init=y[..., 1:])
    with pytest.raises(recon.ReconError, match="cannot start from a given image"):
        recon.load("blind").solve(y, physics, init=y)


@torch.no_grad()
def test_the_fewest_cycles_are_as_good_as_the_fixed_point():
    y, physics, x = measured("80% missing", size=48)
    count, residual = SHIPPED.fewest_cycles(y, physics)
    assert residual == pytest.approx(SHIPPED.in_cycles(count + 1).solve(y, physics).residual[0], rel=1e-3)
    assert psnr(SHIPPED.in_cycles(count)(y, physics), x) > psnr(SHIPPED(y, physics), x) - 0.1


@pytest.mark.slow
@pytest.mark.parametrize(
    ("backward", "error"), [("implicit", 0.01), ("least_squares", 0.01), ("phantom", 0.05), ("jacobian_free", 0.15)]
)
def test_each_backward_mode_agrees_with_finite_differences(float64, backward, error):
    model = recon.load("deq", backward=backward).double()
    model.solver = Picard(30, 1e-9)
    physics, x = Blur(KERNEL, noise_model=GaussianNoise(0.03)), images(16, 1)
    y = physics(x).requires_grad_()

    def loss(y):
        return (model.solve(y, physics).image - x).square().sum()

    (gradient,) = torch.autograd.grad(loss(y), y)
    step = 1e-5 * gradient / gradient.norm()
    with torch.no_grad():
        assert float((loss(y + step) - loss(y - step)) / 2e-5) == pytest.approx(float(gradient.norm()), rel=error)


@torch.no_grad()
def test_colour_and_volumes_are_served():
    y, physics, x = measured("photons", colour=True)
    assert psnr(SHIPPED(y, physics), x) > psnr(y, x) + 3
    volume = torch.stack([picture(False, 24).roll(i // 2, -1) for i in range(8)], 2)
    physics = Blur(np.ones((3, 3, 3)) / 27, noise_model=GaussianNoise(0.03))
    result = SHIPPED.solve(y := physics(volume), physics)
    assert result.converged and psnr(result.image, volume) > psnr(y, volume) + 2


@torch.no_grad()
def test_general_starts_well_enough_for_compressed_sensing():
    y, physics, x = measured("compressed sensing", size=48)
    assert psnr(recon.load("general")(y, physics), x) > psnr(recon.load("tv")(y, physics), x) - 0.5
