import csv

import h5py
import numpy as np
import pytest
import tifffile
import torch
from scipy import ndimage

import recon
from recon.files.stacks import open_volumes
from recon.networks import UNet

SMALL = "method.network.widths=[4,8] data.depth=8 data.patch_size=12 data.val_size=12 data.batch_size=2"


@pytest.fixture
def stacks(tmp_path):
    rng = np.random.default_rng(0)
    for folder in ("clean", "noisy"):
        (tmp_path / folder).mkdir()
    for name in "abc":
        clean = (0.5 + 2 * ndimage.gaussian_filter(rng.normal(size=(12, 20, 20)), 4)).astype(np.float32)
        tifffile.imwrite(tmp_path / "clean" / f"{name}.tif", clean)
        tifffile.imwrite(tmp_path / "noisy" / f"{name}.tif", rng.normal(clean, 0.1).astype(np.float32))


def test_a_3d_network_sees_through_the_depth_of_any_volume():
    x = torch.rand(1, 1, 5, 7, 9, requires_grad=True)
    denoised = UNet((4, 8), unshuffle=1, dimensions=3)(x, 0.1)
    assert denoised.shape == x.shape and torch.autograd.grad(denoised[0, 0, 0].sum(), x)[0][0, 0, 4].any()


def test_each_channel_of_a_stack_is_a_volume(tmp_path):
    pixels = np.arange(5 * 2 * 6 * 7, dtype=np.uint16).reshape(5, 2, 6, 7)
    tifffile.imwrite(tmp_path / "a.tif", pixels, imagej=True, metadata={"axes": "ZCYX"})
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["raw"] = pixels.swapaxes(0, 1)
    for name in ("a.tif", "a.h5"):
        stack = open_volumes(tmp_path / name)
        assert stack.count == 2 and np.array_equal(stack.read(1), pixels[None, :, 1])


@pytest.mark.slow
def test_a_3d_model_is_trained_through_a_3d_blur_and_scored(cli, stacks, tmp_path):
    keys = "data.root=clean physics.kernel=gaussian:0.6x0.5x0.5 output_dir=run method.depth=2"
    cli(f"train experiment=volumes {SMALL} {keys} trainer.max_steps=2")
    cli(
        "evaluate checkpoint=run data=folder data.root=clean data.depth=8 physics.kernel=gaussian:1x1x1",
        "output_dir=scores",
    )
    rows = list(csv.DictReader((tmp_path / "scores" / "metrics.csv").read_text().splitlines()))
    assert len(rows) == 3 and all(float(row["psnr"]) > 15 for row in rows)


@pytest.mark.slow
@pytest.mark.parametrize("truth", ["data.truth=clean", "loss=neighbor2neighbor"])
def test_a_3d_denoiser_learns_from_measured_stacks_and_restores_one(cli, stacks, tmp_path, truth):
    keys = f"data=measured data.root=noisy {truth} method/network=volume_unet output_dir=run trainer.precision=32"
    cli(f"train experiment=denoiser {SMALL} {keys} trainer.max_steps=25 optimizer.warmup_steps=2 optimizer.lr=0.02")
    noisy, clean = (tifffile.imread(tmp_path / folder / "c.tif") for folder in ("noisy", "clean"))
    assert np.std(recon.restore(noisy, checkpoint="run").image - clean) < 0.07
    with pytest.raises(recon.ReconError, match="depth"):
        recon.restore(noisy[0], checkpoint="run")


def test_a_flat_image_is_no_volume(cli, tmp_path):
    np.save(tmp_path / "a.npy", np.zeros((64, 64)))
    assert "is no volume" in cli("train experiment=volumes data.root=a.npy", fails=True)
