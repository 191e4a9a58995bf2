import gzip
import struct
import urllib.error
from functools import partial

import numpy as np
import pytest
import torch
from lightning import Trainer
from PIL import Image
from torch import nn
from torch.testing import assert_close

import recon
from recon import ReconError, steps
from recon.data.datasets import Patches
from recon.methods import Denoise, Equilibrium, PowerLaw, Unrolled
from recon.networks import DnCNN, UNet, lipschitz_constant
from recon.physics import GaussianLevels, Identity
from recon.physics.simulation import Simulator
from recon.priors import SmoothedTV
from recon.solvers import Picard
from recon.training import MNIST, CelebA, DenoiserModule, ImageData, Photographs, ReconstructionModule
from recon.training.optimiser import Optimisation, _orthogonalised
from tests.cli.own import Net
from tests.problems import images

pytestmark = pytest.mark.filterwarnings("ignore")
NOISY = Simulator(Identity(), GaussianLevels(0.1))


def fit(module, count):
    trainer = Trainer(
        accelerator="cpu",
        max_steps=count,
        logger=False,
        enable_checkpointing=False,
        enable_progress_bar=False,
        limit_val_batches=0,
    )
    trainer.fit(module, ImageData(Photographs(), batch_size=4, patch_size=12))
    return trainer.callback_metrics


class Faulty(nn.Module):
    """Gives NaN for the first sample of a full batch, or NaN gradients for all."""

    def __init__(self, fault):
        super().__init__()
        self.fault, self.factor = fault, nn.Parameter(torch.tensor(0.5))

    def forward(self, x, sigma):
        if self.fault == "gradient":
            return x * self.factor + (0 * self.factor).sqrt()
        return x * self.factor + torch.tensor([torch.nan if len(x) == 4 else 0, 0, 0, 0])[: len(x), None, None, None]


def test_training_survives_a_sample_that_diverges():
    model = Equilibrium(steps.ProximalGradient, network=Faulty("sample"))
    logged = fit(ReconstructionModule(model, NOISY), 3)
    assert (logged["train/unconverged"], logged["train/skipped"]) == (0.25, 0)
    assert 0.5 < model.network.factor < 0.6


def test_a_non_finite_gradient_never_reaches_the_weights():
    model = Denoise(Faulty("gradient"))
    with pytest.raises(ReconError, match="not finite for 50 steps"):
        fit(ReconstructionModule(model, NOISY), 60)
    assert model.network.factor == 0.5


@pytest.mark.slow
def test_the_jacobian_penalty_lowers_the_lipschitz_constant():
    def constant(penalty):
        torch.manual_seed(0)
        model = Denoise(DnCNN(8, 2))
        fit(
            DenoiserModule(
                model=model,
                simulator=NOISY,
                optimisation=Optimisation(lr=0.02, warmup_steps=1),
                jacobian_penalty=penalty,
            ),
            50,
        )
        return lipschitz_constant(model.network, images(12), 0.1, of="reflection").max()

    assert constant(1.0) < constant(0.0) - 0.02


def test_muon_orthogonalises():
    matrix = torch.randn(20, 60) * torch.logspace(-1, 0, 20)[:, None]
    left, _, right = torch.linalg.svd(matrix, full_matrices=False)
    assert_close(left.T @ _orthogonalised(matrix) @ right.T, torch.eye(20), atol=0.35, rtol=0)


def test_a_patch_depends_on_its_seed_and_index_alone():
    first, second = (Patches(Photographs(), 16, seed=3, zoom=0.5, darken=0.5) for _ in range(2))
    assert len({first[i].seed for i in range(20)}) == 20 and torch.equal(first[7].image, second[7].image)


def test_the_splits_share_no_image():
    names = [name for split in ("train", "val", "test") for name in Photographs().names(split)]
    assert len(names) == len(set(names))


def test_mnist_and_celeba_are_read_from_the_folders_of_torchvision(tmp_path):
    digits = np.random.default_rng(0).integers(0, 256, (10, 28, 28), np.uint8)
    (tmp_path / "MNIST/raw").mkdir(parents=True)
    (tmp_path / "MNIST/raw/train-images-idx3-ubyte.gz").write_bytes(
        gzip.compress(struct.pack(">4I", 2051, 10, 28, 28) + digits.tobytes())
    )
    mnist = MNIST(tmp_path)
    assert np.allclose(255 * mnist.read(mnist.names("val")[-1])[0, 0], digits[-1])
    (tmp_path / "celeba/img_align_celeba").mkdir(parents=True)
    (tmp_path / "celeba/list_eval_partition.txt").write_text("1.jpg 0\n2.jpg 2\n")
    Image.new("RGB", (178, 218)).save(tmp_path / "celeba/img_align_celeba/2.jpg")
    assert [CelebA(tmp_path).read(name).shape for name in CelebA(tmp_path).names("test")] == [(1, 3, 64, 64)]


@pytest.mark.parametrize("kind", [MNIST, CelebA])
@pytest.mark.parametrize("download", [False, True])
def test_a_missing_data_set_says_where_to_put_it(kind, download, tmp_path, monkeypatch):
    def offline(*_, **__):
        raise urllib.error.URLError("no network")

    monkeypatch.setattr(f"torchvision.datasets.{kind.__name__}", offline)
    with pytest.raises(ReconError, match=f"is missing. Put .* in {tmp_path}"):
        kind(tmp_path, download).names("train")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("make", "trust"),
    [
        (lambda: recon.load("unrolled", steps=2), False),
        (lambda: Denoise(DnCNN(4, depth=2)), False),
        (lambda: Unrolled(partial(steps.HQS), network=UNet((4, 4)), depth=2, weight=PowerLaw(0.3)), False),
        (
            lambda: Equilibrium(steps.GradientDescent, SmoothedTV(0.1), weight=PowerLaw(2), solver=Picard(5, None)),
            False,
        ),
        (lambda: Denoise(Net()), True),
    ],
)
def test_what_a_users_own_trainer_saves_opens(make, trust, tmp_path):
    module, data = (
        ReconstructionModule(make(), NOISY),
        ImageData(Photographs(), batch_size=2, patch_size=16, val_size=16),
    )
    trainer = Trainer(
        accelerator="cpu", max_steps=2, default_root_dir=tmp_path, logger=False, enable_progress_bar=False
    )
    trainer.fit(module, data)
    path = trainer.checkpoint_callback.best_model_path
    if trust:
        with pytest.raises(ReconError, match="trust=true"):
            recon.load(path)
    y, physics, _ = NOISY(images(16), [0, 1])
    assert_close(recon.load(path, trust=trust)(y, physics), module.model.eval()(y, physics), rtol=0, atol=0)
