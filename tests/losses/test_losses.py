import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from lightning import Trainer
from torch import nn
from torch.nn import functional

from recon import losses
from recon.evaluation.metrics import psnr
from recon.methods import Method, Result
from recon.physics import (
    Blur,
    GaussianLevels,
    GaussianNoise,
    Identity,
    Inpainting,
    MaskFamily,
    PoissonLevels,
    PoissonNoise,
)
from recon.training import ImageData, Measured, Optimisation, ReconstructionModule
from tests.cli.own import pairs
from tests.problems import KERNEL

pytestmark = pytest.mark.filterwarnings("ignore")
CLEAN = torch.from_numpy(pairs(24, 24)[1])[:, None]


class Filter(Method):
    """The measurement with zeros in its holes, plus a learned filter of it and of the mask. It starts as the input."""

    def __init__(self):
        super().__init__()
        self.network = nn.Conv2d(2, 1, 5, padding=2, padding_mode="reflect", bias=False)
        nn.init.zeros_(self.network.weight)

    def reconstruct(self, fidelity, record_energy):
        y, known = fidelity.y, fidelity.operator.observed(fidelity.y)
        if known.all():  # of the detail alone, which is quicker to learn
            detail = y - functional.avg_pool2d(y, 5, 1, 2, count_include_pad=False)
            return Result.direct(y + 5 * self.network(torch.cat([detail, 0 * known], 1)))
        return Result.direct(y + (1 - known) * self.network(torch.cat([y, known], 1)))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("loss", "problem"),
    [
        (losses.R2R(), "gaussian"),
        (losses.R2R(), "photons"),
        (losses.SURE(), "gaussian"),
        (losses.SURE(), "photons"),
        (losses.Neighbor2Neighbor(), "gaussian"),
        (losses.Splitting(), "masks"),
        (losses.Equivariant(), "one mask"),
    ],
    ids=lambda value: value if isinstance(value, str) else type(value).__name__,
)
def test_a_small_model_improves_without_a_clean_image(loss, problem):
    known = torch.rand(CLEAN.shape[2:] if problem == "one mask" else CLEAN.shape) < 0.7
    physics, stated = {
        "gaussian": (Identity(GaussianNoise(0.15)), GaussianLevels(0.15)),
        "photons": (Identity(PoissonNoise(0.05, sigma=0.02)), PoissonLevels(0.05, 0.0, 0.02)),
    }.get(problem, (Inpainting(known, noise_model=GaussianNoise(0.01)), GaussianLevels(0.01)))
    y = physics(CLEAN)
    has_holes = "mask" in problem
    source = Measured(
        dataset=torch.where(known, y, torch.nan) if has_holes else y,
        physics=MaskFamily(None) if has_holes else None,
        noise=stated,
        scale=1,
    )
    module = ReconstructionModule(
        Filter(), optimisation=Optimisation(lr=0.01, warmup_steps=1, total_steps=60), loss=loss
    )
    trainer = Trainer(
        accelerator="cpu", max_steps=60, logger=False, enable_checkpointing=False, enable_progress_bar=False
    )
    trainer.fit(module, ImageData(source, patch_size=None, steps_per_epoch=60))
    assert psnr(module.model(y, physics), CLEAN).mean() > psnr(physics.masked(y), CLEAN).mean() + 4
    assert trainer.callback_metrics["val/loss"].isfinite()


@pytest.mark.slow
@given(sigma=st.floats(0.05, 0.3), photons=st.booleans(), blurred=st.booleans())
def test_sure_and_r2r_rank_two_filters_as_the_true_error_does(sigma, photons, blurred):
    """Each is the error in Ax, up to a constant, for each sample at its own level."""
    torch.manual_seed(0)
    x = 0.3 + 0.4 * functional.interpolate(torch.rand(2, 1, 12, 12), (200, 200), mode="bilinear")
    levels = sigma * torch.tensor([1.0, 0.6])
    noise = PoissonNoise(levels**2, 0.5, levels / 3) if photons else GaussianNoise(levels)
    physics = Blur(KERNEL, noise_model=noise) if blurred else Identity(noise)
    y = physics(x)

    def filtered(share):
        def model(y, physics):
            y = y - getattr(physics.noise_model, "offset", torch.zeros(1)).reshape(-1, 1, 1, 1).float()
            return torch.lerp(y, functional.avg_pool2d(y, 3, 1, 1, count_include_pad=False), share)

        return model

    def error(share):
        return (physics.A(filtered(share)(y, physics) - x)).square().flatten(1).mean(1)

    for loss, slack in ((losses.SURE(), 0.12), (losses.R2R(alpha=0.1), 0.4)):
        values = []
        for share in (0.0, 1.0):
            torch.manual_seed(1)
            values.append(loss(y=y, physics=physics, model=filtered(share)))
        assert (values[0] - values[1]).tolist() == pytest.approx((error(0.0) - error(1.0)).tolist(), rel=slack)


def test_supervised_losses_are_those_of_torch():
    a, b = torch.rand(2, 1, 2, 5, 5)
    assert losses.MSE()(x_net=a, x=b) == pytest.approx(functional.mse_loss(a, b).item())
    assert losses.L1()(x_net=a, x=b) == pytest.approx(functional.l1_loss(a, b).item())
    assert losses.RelativeRMSE(1e-6, 0, 1e-6)(x_net=a, x=b, y=2 * a - b) == pytest.approx(0.5)


@pytest.mark.parametrize("noise", [GaussianNoise(0.1), PoissonNoise(0.05)])
@pytest.mark.parametrize("loss", [losses.R2R(), losses.Neighbor2Neighbor(), losses.Splitting()])
def test_a_samples_loss_is_the_same_however_the_batch_is_shared_out(loss, noise):
    physics, seeds = Identity(noise), [7, 8, 9, 10]
    y = physics(CLEAN[:4])

    def of(part):
        return loss(y=y[part], physics=physics, model=lambda y, _: y.roll(1, -1), seeds=seeds[part])

    torch.testing.assert_close(torch.cat([of(slice(2)), of(slice(2, 4))]), of(slice(4)))
