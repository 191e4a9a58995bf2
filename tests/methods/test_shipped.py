"""Every method config, with its shipped weights, on the cases that have caught other tools out."""

import deepinv
import numpy as np
import pytest
import torch
from lightning import Trainer
from scipy import ndimage, signal
from torch.testing import assert_close

import recon
from recon.evaluation.metrics import psnr
from recon.physics import Blur, BlurFamily, Downsampling, GaussianNoise, Identity, PoissonLevels, PoissonNoise
from recon.physics.operators.kernels import box, gaussian
from recon.physics.simulation import Simulator
from recon.training import ImageData, Photographs, ReconstructionModule
from tests.problems import KERNEL, blurred, deblurring, images, photograph, quick

PHOTON_METHODS = ["richardson_lucy", "tv", "deq_md", "pnp", "general", "deq"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "noise", "gain"),
    [
        ("deq_md", PoissonNoise(0.02), 0.5),
        ("general", PoissonNoise(0.02), 0.5),
        ("deq", PoissonNoise(0.02), 0.5),
        ("pnp", PoissonNoise(0.02), 0.2),
        *((n, GaussianNoise(0.04), 0.3) for n in ("general", "pnp", "unrolled", "de_prox", "de_grad", "de_admm")),
        *((n, GaussianNoise(0.04), 0.0) for n in ("jpmap_conv", "pnp_convergent")),
    ],
)
def test_learned_methods_beat_tv(name, noise, gain):
    x, y, physics = deblurring(noise, 80)
    with torch.no_grad():
        assert psnr(recon.load(name)(y, physics), x) > psnr(recon.load("tv")(y, physics), x) + gain


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    [
        "red",
        "du_prox",
        "jpmap_patches",
        "pnp_pgd",
        "pnp_admm",
        "pnp_primal",
        "pnp_dual",
        "fista",
        "tgv",
        "wavelet",
        "wavelet_synthesis",
        "learned_tv",
        "richardson_lucy",
    ],
)
def test_the_other_methods_converge_and_restore(name):
    x, y, physics = deblurring(GaussianNoise(0.06), 48)
    with torch.no_grad():
        assert psnr(recon.load(name)(y, physics), x) > psnr(y, x) + 1


@pytest.mark.slow
def test_the_thesis_recipe_beats_a_filter_and_says_when_its_bound_clips():
    x, y, physics = deblurring(PoissonNoise(0.03), 32)
    with torch.no_grad():
        filtered = max(psnr(torch.tensor(ndimage.gaussian_filter(y, w, axes=(2, 3))), x) for w in (0.5, 1, 2))
        assert psnr(recon.load("deq_md_icnn")(y, physics), x) > filtered + 0.5
        with pytest.warns(UserWarning, match="clipped at the bound 2"):
            assert recon.load("deq_md_icnn", **{"solver.max_steps": 20}).solve(5 * y, physics).image.max() == 2


def test_the_colour_denoiser_helps_the_grey_one_until_that_is_trained():
    x = torch.tensor(photograph(64, colour=True)).float().permute(2, 0, 1)[None]
    physics = Identity(GaussianNoise(0.1))
    y, model = physics(x), recon.load("denoiser")
    with torch.no_grad():
        together, alone = model(y, physics), model.train().eval()(y, physics)
        assert_close(together, (alone + recon.load("denoiser_colour")(y, physics)) / 2)
        assert psnr(alone, x) < psnr(together, x)


@pytest.mark.slow
@pytest.mark.parametrize("name", PHOTON_METHODS)
@pytest.mark.parametrize("photons", [0, 1])
def test_darkness_and_a_single_photon(name, photons):
    y = torch.zeros(1, 1, 16, 16)
    y[..., 8, 8] = 0.025 * photons
    image = (
        recon.load(name, **({"weight": 5} if name == "tv" else {}))
        .solve(y, Blur(KERNEL, noise_model=PoissonNoise(0.025)))
        .image
    )
    assert image.isfinite().all() and image.abs().max() < 0.1


@pytest.mark.parametrize("name", ["deq_md", "general"])
def test_a_bright_star_is_not_clipped(name):
    x = torch.full((1, 1, 32, 32), 0.05)
    x[..., 16, 16] = 200
    physics = Blur(gaussian(1.2), noise_model=PoissonNoise(0.02))
    image = recon.load(name).solve(physics(x), physics).image.detach()
    assert image.max() > 2 * physics.A(x).max() and float(image[..., 13:20, 13:20].sum()) == pytest.approx(
        202, rel=0.08
    )


@pytest.mark.parametrize("photons", [2, 15, 100])
def test_deq_md_converges_quickly_without_blur(photons):
    x, physics = torch.tensor(photograph(64)).float()[None, None], Identity(PoissonNoise(1 / photons))
    y = physics(x)
    with torch.no_grad():
        result = recon.load("deq_md").solve(y, physics)
    filtered = max(psnr(torch.tensor(ndimage.gaussian_filter(y, w, axes=(2, 3))), x) for w in (0.5, 1, 2))
    assert result.converged and result.evaluations[0] <= 80 and psnr(result.image, x) > filtered


@pytest.mark.slow
@pytest.mark.parametrize("tolerance", [1e-3, 2e-5])
def test_deq_md_meets_its_tolerance_in_bfloat16_too(tolerance):
    (y, physics), model = blurred("poisson", 32), recon.load("deq_md", **{"solver.tolerance": tolerance})
    with torch.no_grad():
        exact = model.solve(y, physics)
        with torch.autocast("cpu", torch.bfloat16):
            rough = model.solve(y, physics)
    assert rough.converged and max(rough.residual) <= tolerance
    assert 0 < (rough.image - exact.image).abs().mean() < 3e-3


@pytest.mark.slow
@pytest.mark.parametrize("name", ["deq_md", "general", "tv", "richardson_lucy"])
def test_a_sample_is_solved_as_if_alone(name):
    (y, physics), model = (
        blurred("poisson", 12, 3),
        recon.load(name, **({"solver.max_steps": 300} if name == "tv" else {})).double(),
    )
    y = y.double() * torch.tensor([0, 1, 5])[:, None, None, None]
    with torch.no_grad():
        together = model.solve(y, physics)
        alone = model.solve(y[1:2], Blur(KERNEL, noise_model=PoissonNoise(physics.noise_model.gain[1])))
    assert (alone.steps[0], alone.status[0]) == (together.steps[1], together.status[1])
    assert_close(alone.image[0], together.image[1])


def test_a_deepinv_operator_with_a_kernel_for_each_sample_gives_what_ours_does():
    kernels = torch.tensor(np.stack([KERNEL, box(3)]), dtype=torch.float32)[:, None]
    ours = Blur(kernels, noise_model=PoissonNoise(0.03))
    theirs = deepinv.physics.Blur(kernels, padding="circular", noise_model=deepinv.physics.PoissonNoise(0.03))
    y, model = ours(images(24)), recon.load("deq_md", **{"solver.tolerance": 1e-4})
    assert isinstance(model, deepinv.models.Reconstructor)
    assert (model(y, theirs) - model(y, ours)).abs().mean() < 2e-3


@pytest.mark.slow
@pytest.mark.parametrize("name", ["deq_md", "general", "tv", "pnp"])
def test_a_crop_does_not_ring_with_unknown_borders(name):
    scene = photograph(120)[20:92, 20:92]
    y, x = (
        torch.tensor(a, dtype=torch.float32)[None, None]
        for a in (signal.convolve2d(scene, box(5), "valid"), scene[2:-2, 2:-2])
    )
    y = PoissonNoise(0.002)(y)
    with torch.no_grad():
        unknown, circular = (
            recon.load(name).solve(y, Blur(box(5), border, PoissonNoise(0.002))).image
            for border in ("unknown", "circular")
        )
    assert psnr(unknown, x) > max(psnr(circular, x) + 1, psnr(y, x) + 1.5)


@pytest.mark.parametrize("factor", [2, 3, 4])
def test_a_super_resolved_dot_stays_in_place(factor):
    x = torch.zeros(1, 1, 24, 24)
    x[..., 12, 12] = factor**2
    physics = Downsampling(factor, noise_model=GaussianNoise(0.01))
    image = recon.load("tv", weight=5)(physics.A(x), physics)[0, 0]
    assert np.allclose(ndimage.center_of_mass((image - image.median()).numpy()), 12 + (factor - 1) / 2, atol=0.05)


@pytest.mark.parametrize("mode", [torch.enable_grad, torch.no_grad, torch.inference_mode])
def test_an_energy_prior_works_in_every_grad_mode(mode):
    y, physics = blurred("poisson")
    expected = recon.load("deq_md")(y, physics)
    with mode():
        before, given = torch.is_grad_enabled(), y.clone()
        image = recon.load("deq_md")(
            given, Blur(torch.tensor(KERNEL), noise_model=PoissonNoise(torch.linspace(0.03, 0.06, 2)))
        )
        assert torch.is_grad_enabled() == before == image.requires_grad
    assert torch.equal(given, y) and not given.requires_grad
    assert_close(image, expected)


@pytest.mark.filterwarnings("ignore")
def test_an_energy_prior_works_in_every_lightning_stage(tmp_path):
    module = ReconstructionModule(quick("deq_md"), Simulator(BlurFamily("box:3"), PoissonLevels(0.02)))
    data = ImageData(Photographs(), batch_size=2, patch_size=16, val_size=16, test_size=16)
    trainer = Trainer(
        accelerator="cpu", max_steps=1, default_root_dir=tmp_path, logger=False, enable_checkpointing=False
    )
    before = torch.cat([p.flatten() for p in module.parameters()])
    trainer.fit(module, data)
    assert not torch.equal(before, torch.cat([p.flatten() for p in module.parameters()]))
    (figures,) = trainer.validate(module, data)
    assert figures["val/psnr"] > figures["val/input_psnr"] + 3
    trainer.test(module, data)
    assert len(module.scores) == sum(map(len, trainer.predict(module, data))) == 3


@torch.no_grad()
def test_a_warm_start_saves_evaluations_and_gives_way_to_a_stated_one():
    x, y, physics = deblurring(GaussianNoise(0.01), 32)
    warm, cold = recon.load("de_prox"), recon.load("de_prox", warm_steps=0)
    result = warm.solve(y, physics)
    assert result.steps[0] + 4 <= result.evaluations[0] < cold.solve(y, physics).evaluations[0]
    assert torch.equal(warm(y, physics, init=x), cold(y, physics, init=x))


@torch.no_grad()
def test_pnp_convergent_meets_its_theorems_condition_and_can_be_made_convex():
    (_, y, physics), model = deblurring(GaussianNoise(0.04), 16), recon.load("pnp_convergent")
    concavity = model.network.concavity
    assert model.step_scale < 2 - concavity / (1 + concavity) and model.solver.memory == 1
    convex = recon.load("pnp_convergent", **{"network.concavity": 0})
    moves = convex.solve(y, physics).history[0].residual
    assert convex.network.relief_logit is None and np.diff(moves).max() < 0


@pytest.mark.parametrize("algorithm", ["2.1", "2.2", "1.1"])
def test_the_patch_vae_serves_other_algorithms_and_its_objective_never_rises(algorithm):
    x, y, physics = deblurring(GaussianNoise(0.06), 16)
    result = recon.load("jpmap_patches", algorithm=algorithm).solve(y, physics)
    (history,) = result.history
    assert result.converged and psnr(result.image, x) > psnr(y, x) - 1
    assert (np.diff(history.energy)[np.diff(history.details["beta"]) == 0] <= 0).all()
