"""The one model for any operator and noise: its data step, its network, and the shipped weights."""

import deepinv
import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from torch.testing import assert_close

import recon
from recon.evaluation.metrics import psnr
from recon.networks import ColourUNet, GuidedUNet, UNet
from recon.networks.filters import BOX, filtered
from recon.physics import (
    Blur,
    BlurFamily,
    DownsamplingFamily,
    GaussianLevels,
    GaussianNoise,
    Identity,
    Inpainting,
    MaskFamily,
    NoiseMixture,
    PhysicsMixture,
    PoissonLevels,
    PoissonNoise,
    fidelity_for,
)
from recon.physics.simulation import Simulator
from recon.priors import DenoiserPrior
from recon.solvers.cg import PixelwiseConjugateGradient
from recon.steps import GuidedHQS, Objective, guided
from tests.problems import KERNEL, dense, images, photograph

SHIPPED = recon.load("general")
OPERATORS = {
    "missing": MaskFamily(0.3),
    "holes": MaskFamily("holes"),
    "mosaic": MaskFamily("bayer"),
    "coarse": DownsamplingFamily(3),
    "blurred and coarse": DownsamplingFamily(2, "gaussian:1", "unknown"),
    "blurred and missing": BlurFamily("shake:9", "unknown", mask=0.6),
}


def picture(colour, size=60):
    x = torch.tensor(photograph(size, colour), dtype=torch.float32)
    return x.permute(2, 0, 1)[None] if colour else x[None, None]


@pytest.mark.parametrize("noise", [GaussianNoise(0.05), PoissonNoise(0.03, sigma=0.02)], ids=["gaussian", "poisson"])
@pytest.mark.parametrize("holes", [False, True])
def test_the_data_step_is_a_weighted_least_squares_solve(float64, monkeypatch, noise, holes):
    monkeypatch.setattr(guided, "DATA_SOLVER", PixelwiseConjugateGradient(max_steps=200, tolerance=1e-10))
    x, tau = images(6, 1), 0.02
    physics = Inpainting(torch.rand(6, 6) < 0.7, Blur(KERNEL), noise) if holes else Blur(KERNEL, noise_model=noise)
    y = physics(x)
    fidelity = fidelity_for(y, physics)
    objective = Objective(fidelity, DenoiserPrior(GuidedUNet((4, 4)), torch.ones(1)), torch.ones(1))
    move, spread = GuidedHQS(objective, torch.tensor([tau]))._data_step(x, torch.tensor([0.1]))

    matrix, variance = dense(physics.A, (1, 6, 6)), torch.tensor(0.05**2)
    if isinstance(noise, PoissonNoise):
        variance = 0.03 * (physics.A(filtered(x, BOX)).flatten() + guided.DARKEST * 0.03) + 0.02**2
        variance = variance * (0.03 * 0.5 + 0.02**2) / (0.03 * (0.5 + guided.DARKEST * 0.03) + 0.02**2)
        y = torch.maximum(y, torch.tensor(-(0.02**2) / 0.03))
    weighted = matrix.T * (tau / variance)
    hessian = weighted @ matrix + torch.diag(spread.expand_as(x).flatten() ** -2)
    assert_close(move.flatten(), torch.linalg.solve(hessian, weighted @ (y - physics.A(x)).flatten()))


def test_the_moments_are_those_of_the_eigenvalues(float64):
    physics = Inpainting(torch.rand(24, 24) < 0.6, Blur(KERNEL))
    fidelity, eigenvalues = (
        fidelity_for(images(24, 1), physics),
        torch.linalg.svdvals(dense(physics.A, (1, 24, 24))) ** 2,
    )
    passed, evenness = fidelity.operator.moments(fidelity.y, torch.ones(1))
    assert float(passed) == pytest.approx(float(eigenvalues.mean()), rel=0.15)
    assert float(evenness) == pytest.approx(float(eigenvalues.square().sum() / eigenvalues.sum()), rel=0.15)


def test_a_colour_network_starts_as_the_grey_one_on_the_brightness():
    grey, colour, x = UNet((8, 8), unshuffle=1), ColourUNet((8, 8)), picture(True, 20)
    colour.load_state_dict(grey.state_dict(), strict=False)
    assert_close(colour(x, 0.1).mean(1, keepdim=True), grey(x.mean(1, keepdim=True), 0.1 / 3**0.5))


@pytest.mark.slow
@given(st.integers(1, 5), st.integers(1, 21), st.integers(1, 21))
def test_any_size_and_number_of_channels_is_served(channels, height, width):
    y = torch.rand(2, channels, height, width)
    with torch.no_grad():
        image = SHIPPED(y, Identity(PoissonNoise(0.05)))
    assert image.shape == y.shape and image.isfinite().all()


@pytest.mark.slow
@pytest.mark.parametrize("colour", [False, True])
@pytest.mark.parametrize("noise", [GaussianLevels(0.03), PoissonLevels(0.01, sigma=0.01)], ids=["gaussian", "mixed"])
@pytest.mark.parametrize("name", OPERATORS)
def test_it_beats_interpolation(name, noise, colour):
    y, physics, x = Simulator(OPERATORS[name], noise)(picture(colour), [0])
    with torch.no_grad():
        assert psnr(SHIPPED(y, physics), x) > psnr(physics.frame(physics.first_guess(y)), x) + 0.3


def test_it_takes_a_deepinv_operator_of_any_norm():
    kernel, x = torch.tensor(KERNEL, dtype=torch.float32)[None, None], picture(False, 32)
    ours = Blur(kernel, noise_model=GaussianNoise(0.04))
    theirs = deepinv.physics.Blur(7 * kernel, padding="circular", noise_model=deepinv.physics.GaussianNoise(0.28))
    y = ours(x)
    with torch.no_grad():
        assert psnr(SHIPPED(7 * y, theirs), x) > psnr(SHIPPED(y, ours), x) - 0.2


def test_mixtures_draw_their_kinds_by_their_shares():
    physics = PhysicsMixture(
        {"plain": Identity(), "coarse": DownsamplingFamily(2), "off": None}, {"plain": 3}, grey=0.5
    )
    noise = NoiseMixture({"even": GaussianLevels(0.1), "photons": PoissonLevels(0.1)}, {"even": 0})
    image = picture(True, 4)
    drawn = [Simulator(physics, noise)(image, [seed]) for seed in range(200)]
    assert all(isinstance(m.physics.noise_model, PoissonNoise) for m in drawn)
    assert np.mean([m.y.shape[1:3] for m in drawn], axis=0) == pytest.approx([2, 3.5], abs=0.2)
    with pytest.raises(recon.ReconError, match="share for 'evn'"):
        NoiseMixture(noise.kinds, {"evn": 1}).pick(np.random.default_rng(0))
