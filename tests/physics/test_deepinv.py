"""Every linear operator of the installed deepinv under our methods, and our parts inside deepinv."""

import inspect
from functools import cache

import deepinv
import pytest
import torch
from deepinv import physics as theirs
from deepinv.physics.functional import gaussian_blur
from torch.testing import assert_close
from torch.utils.data import DataLoader, TensorDataset

import recon
from recon import physics as ours
from recon.errors import ReconError
from recon.physics.operators.foreign import detached_copy
from recon.priors import TotalVariation
from tests.problems import photograph

SIDE, SIGMAS = 32, torch.tensor([0.02, 0.05])
GREY, COLOUR, COMPLEX = ((channels, SIDE, SIDE) for channels in (1, 3, 2))
ODD = (3, SIDE - 1, SIDE - 1)
KERNEL = gaussian_blur(sigma=(1.0, 1.0))


def seeded():
    return torch.Generator().manual_seed(0)


def lines(*leading):
    mask = torch.rand(*leading, 1, SIDE, generator=seeded()) < 0.4
    mask[..., 13:19] = True
    return mask.expand(*leading, SIDE, SIDE).float()


def coils():
    ramp = torch.linspace(0.2, 1.4, SIDE).expand(SIDE, SIDE)
    return torch.polar(torch.stack([ramp.cos(), ramp.sin()]), torch.stack([ramp.T, -ramp]))[None]


def blur():
    return theirs.Blur(KERNEL, padding="circular")


def holes(shape=GREY):
    return theirs.Inpainting(shape, 0.5, rng=seeded())


def two_kernels():
    return torch.stack([KERNEL, KERNEL**2 / (KERNEL**2).sum()], 2)


def ultrasound():
    elements = torch.stack([torch.linspace(-3e-3, 3e-3, 16), torch.zeros(16)], 1)
    grid = {"pixel_size": (2e-4, 2e-4), "pixel_origin": (1e-3, -3e-3)}
    return theirs.UltrasoundPlaneWave((SIDE, SIDE), [-0.2, 0.0, 0.2], elements, 96, 8e6, normalize=True, **grid)


SHIFT = {"x_shift": torch.tensor([2]), "y_shift": torch.tensor([1])}
# By class: the image's shape, and the operator.
OPERATORS = {
    "LinearPhysics": (GREY, lambda: theirs.LinearPhysics(lambda x, **_: 3 * x, lambda y, **_: 3 * y)),
    "DecomposablePhysics": (GREY, lambda: theirs.DecomposablePhysics(mask=0.5)),
    "Denoising": (GREY, theirs.Denoising),
    "Inpainting": (GREY, holes),
    "Demosaicing": (COLOUR, lambda: theirs.Demosaicing(COLOUR)),
    "Blur": (GREY, lambda: theirs.Blur(KERNEL)),
    "BlurFFT": (GREY, lambda: theirs.BlurFFT(GREY, KERNEL)),
    "SpaceVaryingBlur": (
        GREY,
        lambda: theirs.SpaceVaryingBlur(two_kernels(), coils().abs().square()[None], padding="circular"),
    ),
    "TiledSpaceVaryingBlur": (
        GREY,
        lambda: theirs.TiledSpaceVaryingBlur(two_kernels().repeat(1, 1, 2, 1, 1), patch_size=20, stride=12),
    ),
    "Downsampling": (GREY, lambda: theirs.Downsampling(GREY, "bicubic")),
    "DownsamplingMatlab": (GREY, theirs.DownsamplingMatlab),
    "Upsampling": (GREY, lambda: theirs.Upsampling((1, 2 * SIDE, 2 * SIDE), "bilinear")),
    "CompressedSensing": (GREY, lambda: theirs.CompressedSensing(400, GREY, rng=seeded())),
    "StructuredRandom": (GREY, lambda: theirs.StructuredRandom(GREY, (1, 24, 24), rng=seeded())),
    "SinglePixelCamera": (GREY, lambda: theirs.SinglePixelCamera(400, GREY)),
    "Decolorize": (COLOUR, theirs.Decolorize),
    "CompressiveSpectralImaging": (ODD, lambda: theirs.CompressiveSpectralImaging(ODD, 0.5, rng=seeded())),
    "HyperSpectralUnmixing": (COLOUR, lambda: theirs.HyperSpectralUnmixing(torch.rand(3, 8, generator=seeded()))),
    "MRI": (COMPLEX, lambda: theirs.MRI(lines())),
    "MultiCoilMRI": (COMPLEX, lambda: theirs.MultiCoilMRI(lines(), coils())),
    "DynamicMRI": ((2, 2, SIDE, SIDE), lambda: theirs.DynamicMRI(lines(1, 1, 2))),
    "Tomography": (GREY, lambda: theirs.Tomography(12, SIDE, normalize=True)),
    "UltrasoundPlaneWave": (GREY, ultrasound),
    "ComposedLinearPhysics": (GREY, lambda: theirs.ComposedLinearPhysics(blur(), holes())),
    "StackedLinearPhysics": (GREY, lambda: theirs.stack(blur(), holes())),
    "Pansharpen": (COLOUR, lambda: theirs.Pansharpen(COLOUR, factor=2)),
    "VirtualLinearPhysics": (
        GREY,
        lambda: theirs.VirtualLinearPhysics(physics=blur(), transform=deepinv.transform.Shift(), g_params=SHIFT),
    ),
    "PhysicsCropper": (GREY, lambda: theirs.PhysicsCropper(blur(), (2, 2))),
    "LinearPhysicsMultiScaler": (GREY, lambda: theirs.LinearPhysicsMultiScaler(blur(), GREY)),
    "BlurMultiScaler": (GREY, lambda: theirs.BlurMultiScaler(blur(), GREY)),
    "BlurFFTMultiScaler": (GREY, lambda: theirs.BlurFFTMultiScaler(theirs.BlurFFT(GREY, KERNEL), GREY)),
    "InpaintingMultiScaler": (GREY, lambda: theirs.InpaintingMultiScaler(holes(), GREY)),
}
TESTED_APART = {"PtychographyLinearOperator", "SequentialMRI"}
NEED_OTHER_PACKAGES = {"PET", "TomographyWithAstra", "RadioInterferometry", "NonCartesianMRI"}
model = cache(recon.load)


def tv(weight):
    return recon.load("tv", weight=weight, **{"solver.max_steps": 20, "solver.tolerance": None})


def images(shape):
    grey = torch.tensor(photograph(shape[-1])).float()
    x = (
        torch.stack([grey, grey.T])[:, None]
        * torch.tensor([1.0, 0.0] if shape[0] == 2 else [1.0, 0.9, 0.7])[: shape[0], None, None]
    )
    return x if len(shape) == 3 else x[:, :, None].expand(-1, *shape).contiguous()


def with_noise(physics, sigma):
    physics = detached_copy(physics)
    for number, part in enumerate(physics.physics_list if isinstance(physics, theirs.StackedPhysics) else [physics]):
        part.noise_model = theirs.GaussianNoise((1 + number) * sigma, rng=seeded())
    return physics


def errors(image, x):
    return (image - x).flatten(1).norm(dim=1)


def test_no_linear_operator_is_left_out():
    linear = {
        name for name, kind in vars(theirs).items() if inspect.isclass(kind) and issubclass(kind, theirs.LinearPhysics)
    }
    assert linear == {*OPERATORS, *TESTED_APART, *NEED_OTHER_PACKAGES}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning:deepinv")
@pytest.mark.parametrize("name", OPERATORS)
def test_each_operator_under_tv_pnp_general_and_a_training_step(name):
    (shape, make), general = OPERATORS[name], recon.load("general").train()
    x, bare = images(shape), make()
    physics = with_noise(bare, SIGMAS)
    y = physics(x)
    last = y[1:] if isinstance(y, torch.Tensor) else deepinv.utils.TensorList([part[1:] for part in y])
    with torch.no_grad():
        for method in (tv(12.0), model("pnp", depth=4), model("general")):
            together = method(y, physics)
            assert (errors(together, x) < errors(physics.A_adjoint(y), x)).all()
            assert errors(method(last, with_noise(bare, SIGMAS[1:])), together[1:]) < 0.03 * errors(together, x)[1]
    errors(general(y, physics), x).sum().backward()
    gradients = torch.cat([p.grad.flatten() for p in general.parameters() if p.grad is not None])
    assert gradients.isfinite().all() and gradients.any()


def test_ptychography_has_a_complex_image():
    physics, x = with_noise(theirs.PtychographyLinearOperator(GREY), SIGMAS), images(GREY) + 0j
    y = physics(x)
    with torch.no_grad():
        result = tv(12.0)(y, physics)
    assert result.is_complex() and (errors(result, x) < errors(model("pseudo_inverse")(y, physics), x)).all()


def test_a_wrong_adjoint_is_refused():
    sequence = theirs.SequentialMRI(lines(1, 1, 2))
    with pytest.raises(ReconError, match="no adjoint"):
        model("pnp")(sequence(images(COMPLEX)[:1]), sequence)
    sheared = theirs.CompressiveSpectralImaging(COLOUR, 0.5, rng=seeded())  # off by a pixel at even sizes
    with pytest.raises(ReconError, match="not the adjoint"):
        model("pnp")(sheared(images(COLOUR)), sheared)


@pytest.mark.parametrize("name", ["Inpainting", "Demosaicing"])
def test_their_masks_do_as_well_as_ours(name):
    shape, make = OPERATORS[name]
    physics = with_noise(make(), SIGMAS)
    y = physics(images(shape))
    assert_close(
        model("pnp")(y, physics), model("pnp")(y, ours.Inpainting(physics.mask, noise_model=physics.noise_model))
    )


@pytest.mark.slow
def test_a_stack_of_different_noises_is_the_sum_of_its_likelihoods_and_beats_each_part():
    parts = [ours.Blur(KERNEL, noise_model=ours.PoissonNoise(0.01)), with_noise(holes(), torch.tensor(0.08))]
    x, stack = images(GREY), theirs.stack(*parts)
    y = stack(x)
    whole, each = ours.fidelity_for(y, stack), [ours.fidelity_for(y[i], part) for i, part in enumerate(parts)]
    assert_close(whole.value(x), sum(part.value(x) for part in each), rtol=1e-4, atol=0)
    assert_close(whole.grad(x), sum(part.grad(x) for part in each), rtol=1e-3, atol=1e-2)
    with torch.no_grad():
        for method in (tv(8.0), model("pnp"), model("general")):
            alone = torch.stack([errors(method(y[i], part), x) for i, part in enumerate(parts)])
            assert (errors(method(y, stack), x) < alone.amin(0)).all()


@pytest.mark.parametrize("kind", [ours.Blur, lambda kernel, **keys: theirs.Blur(kernel, "circular", **keys)])
def test_keywords_are_parameters_of_the_physics_for_one_call(kind):
    right, wrong = (kind(k, noise_model=ours.GaussianNoise(s)) for k, s in ((KERNEL, 0.02), (KERNEL**2, 0.2)))
    y = right(images(GREY))
    assert_close(model("pnp")(y, wrong, filter=KERNEL, sigma=0.02), model("pnp")(y, right), atol=1e-4, rtol=0)
    assert_close(wrong.filter, KERNEL**2)
    with pytest.raises(ReconError, match="no parameter 'filtre'"):
        model("pnp")(y, wrong, filtre=KERNEL)
    wrong.update(filter=KERNEL)
    assert_close(wrong.A(y), right.A(y))


def test_no_fused_kernel_sees_a_shape_that_does_not_fit():
    x = torch.rand(2, 1, 8, 8)
    with pytest.raises(RuntimeError, match="size"):
        TotalVariation().descend(x, None, torch.rand(2, 2, 1, 4, 4))


def test_our_physics_serves_their_optimisers():
    x, physics = images(GREY), ours.Inpainting(holes().mask, ours.Blur(KERNEL), ours.GaussianNoise(0.01))
    y = physics(x)
    for kind in (deepinv.optim.PGD, deepinv.optim.HQS):
        optimiser = kind(
            data_fidelity=deepinv.optim.L2(), prior=deepinv.optim.Tikhonov(), lambda_reg=0.003, max_iter=30
        )
        assert (errors(optimiser(y, physics), x) < errors(physics.A_adjoint(y), x) / 2).all()


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("loss", [deepinv.loss.SupLoss, deepinv.loss.MCLoss, lambda: deepinv.loss.SplittingLoss()])
def test_our_model_and_physics_train_in_their_trainer(loss):
    method, physics = recon.load("unrolled"), ours.Blur(KERNEL, noise_model=ours.GaussianNoise(0.02))
    before, loss = [p.detach().clone() for p in method.parameters()], loss()
    deepinv.Trainer(
        loss.adapt_model(method),
        physics,
        torch.optim.Adam(method.parameters(), 1e-4),
        DataLoader(TensorDataset(images(GREY), images(GREY)), 2),
        epochs=1,
        losses=loss,
        online_measurements=True,
        physics_generator=deepinv.physics.generator.MotionBlurGenerator((5, 5)),
        device="cpu",
        save_path=None,
        verbose=False,
    ).train()
    assert physics.kernel.shape == (2, 1, 5, 5)
    assert all(p.isfinite().all() for p in method.parameters())
    assert any((p != q).any() for p, q in zip(method.parameters(), before, strict=True))
