"""Training and evaluating on measurements as they are."""

import json
from pathlib import Path

import deepinv
import h5py
import numpy as np
import pytest
import tifffile
import torch
from scipy import ndimage
from skimage.metrics import peak_signal_noise_ratio

from recon.files import stacks
from recon.physics.operators.kernels import gaussian
from recon.training import Folder, ImageData, Measured
from tests.cli.own import pairs, write_folders
from tests.cli.runs import DENOISER, TINY, rows, stored

pytestmark = pytest.mark.filterwarnings("ignore::recon.ConvergenceWarning")
NOISY, CLEAN = pairs()
PAIRED = "data=measured data.root=noisy data.truth=clean"
ADAPT = f"train experiment=adapt {TINY} trainer.max_steps=2 trainer.precision=32-true output_dir=run"


def summary(folder="out"):
    return json.loads(Path(folder, "summary.json").read_text())


def input_psnr(noisy=NOISY, clean=CLEAN):
    return np.mean([peak_signal_noise_ratio(x, y.clip(0, 1), data_range=1) for y, x in zip(noisy, clean, strict=True)])


@pytest.mark.slow
@pytest.mark.parametrize(
    "words",
    [
        "data.root=noisy data.truth=clean",
        "data.root=noisy.tif data.truth=clean.npy",
        "data.root=set.h5:a/noisy data.truth=set.h5:/a/clean",
        "data.dataset._target_=tests.cli.own.Pairs",
        "data.dataset._target_=tests.cli.own.Pairs data.dataset.form=yx data.order=yx",
        "data.dataset._target_=tests.cli.own.Pairs data.dataset.form=dict",
    ],
)
def test_every_form_of_pairs_is_used_as_it_is(cli, words):
    write_folders(noisy=NOISY, clean=CLEAN)
    tifffile.imwrite("noisy.tif", NOISY)
    np.save("clean.npy", CLEAN)
    with h5py.File("set.h5", "w") as file:
        file["a/noisy"], file["a/clean"] = NOISY[:, None], CLEAN[:, None]
    cli(f"evaluate data=measured {words} method=denoiser output_dir=out")
    assert summary()["images"] == 6 and summary()["input_psnr"] == pytest.approx(input_psnr(), abs=1e-3)
    assert summary()["psnr"] > input_psnr() + 3


def test_a_patch_and_its_truth_are_the_same_window(cli):
    write_folders(noisy=CLEAN + 0.25, clean=CLEAN)
    with pytest.warns(UserWarning, match="times as bright"):
        patches = ImageData(Measured("noisy", "clean", scale=2), patch_size=12).patches()
        items = [patches[i] for i in range(12)]
    assert all(torch.allclose(item.recorded.y, item.image + 0.125, atol=1e-6) for item in items)
    assert {item.name for item in items} <= {f"{i}.tif" for i in range(5)}


@pytest.mark.slow
def test_what_does_not_pair_is_named(cli):
    write_folders(noisy=NOISY, clean=CLEAN)
    Path("clean/2.tif").rename("clean/7.tif")
    error = cli(f"{DENOISER} {PAIRED}", fails=True)
    assert "noisy/2.tif has no partner" in error and "clean/7.tif has no partner" in error
    Path("clean/7.tif").unlink()
    np.save("clean/2.npy", CLEAN[2, :20])
    assert "2.tif is 32×32, and its truth 20×32" in cli(f"{DENOISER} {PAIRED}", fails=True)
    Path("noisy/3.tif").write_text("junk")
    assert "noisy/3.tif" in cli(f"{DENOISER} {PAIRED}", fails=True)
    assert not Path("outputs").exists()


def test_a_folder_of_pairs_is_never_taken_for_something_else_in_silence(cli):
    write_folders(**{"set/noisy": NOISY, "set/clean": CLEAN})
    advice = "data.root=set/noisy data.truth=set/clean"
    assert advice in cli(f"{DENOISER} data=measured data.root=set", fails=True)
    with pytest.warns(UserWarning, match=advice):
        assert "taken as clean" in cli(f"{DENOISER} data=folder data.root=set trainer.max_steps=1")
    with pytest.warns(UserWarning, match="swapped"):
        Measured("set/clean", "set/noisy").describe()


def test_one_scale_serves_the_set_and_nothing_is_clipped(cli):
    scores = (CLEAN - CLEAN.mean()) / CLEAN.std() * np.arange(1, 7)[:, None, None].astype(np.float32)
    write_folders(scores=scores)
    white = np.abs(scores).max()
    for source in (Folder("scores"), Measured("scores", "scores")):
        read = torch.cat([source.read(name) for name in source.names("test")])[:, 0]
        assert np.allclose(read * white, scores, atol=1e-4) and f"{white:.6g}" in source.describe()
    patches = ImageData(Folder("scores", scale=1), patch_size=16, zoom=1, darken=0.5).patches()
    assert torch.stack([patches[i].image for i in range(20)]).min() < -1
    unchanged = "physics=identity noise=gaussian method=pseudo_inverse"
    cli(f"evaluate data=folder data.root=scores data.scale=1 {unchanged} output_dir=out")
    assert summary()["psnr"] == pytest.approx(-20 * np.log10(0.03), abs=0.3)


def test_a_truth_in_eight_bits_serves_measurements_in_floats(cli):
    write_folders(noisy=NOISY, clean=np.rint(255 * CLEAN).astype(np.uint8))
    assert "multiplied by" in cli(f"evaluate {PAIRED} method=denoiser output_dir=out")
    assert summary()["input_psnr"] == pytest.approx(input_psnr(), abs=0.02)


@pytest.mark.parametrize("name", ["big.npy", "big.tif", "packed.tif", "big.h5"])
def test_a_large_stack_is_read_a_plane_at_a_time_and_split(cli, monkeypatch, name):
    monkeypatch.setattr(stacks, "LARGE_BYTES", 0)
    monkeypatch.setattr(stacks, "read_picture", lambda *_: pytest.fail("it was read whole"))
    np.save("big.npy", CLEAN)
    tifffile.imwrite("big.tif", CLEAN)
    tifffile.imwrite("packed.tif", CLEAN, compression="zlib")
    with h5py.File("big.h5", "w") as file:
        file["frames"] = CLEAN
    for source in (Folder(name), Measured(name, name)):
        assert (len(source.names("train")), source.names("val")) == (5, [f"{name}[5]"])
        assert np.array_equal(source.read(f"{name}[5]")[0, 0], CLEAN[5])


def test_one_image_is_split_into_regions(cli):
    Path("one").mkdir()
    np.save("one/rows.npy", np.repeat(np.arange(100.0)[:, None], 30, 1) / 100)
    source = Folder("one")
    (train,), (val,) = source.names("train"), source.names("val")
    assert source.read(train).max() < source.read(val).min() == pytest.approx(0.8)
    assert "Best validation" in cli(f"{DENOISER} data=folder data.root=one trainer.max_steps=1")


def test_an_hdf5_file_cannot_make_us_read_another(cli):
    with h5py.File("secret.h5", "w") as file:
        file["y"] = NOISY
    with h5py.File("link.h5", "w") as file:
        file["y"], file["z"] = h5py.ExternalLink("secret.h5", "y"), NOISY
    assert "not followed" in cli("evaluate data=measured data.root=link.h5:y method=denoiser", fails=True)


def test_without_a_truth_the_report_has_pictures_and_residuals(cli):
    write_folders(noisy=NOISY)
    assert "no truth" in cli("evaluate data=measured data.root=noisy method=denoiser noise.sigma=0.1 output_dir=out")
    assert 0.8 < summary()["misfit"] < 1.1 and "psnr" not in summary()
    assert Path("out/report.html").read_text("utf-8").count('alt="residual') == 6
    assert "misfit" in cli("compare out")
    assert "needs a truth" in cli(f"{DENOISER} data=measured data.root=noisy", fails=True)


@pytest.mark.slow
@pytest.mark.parametrize("keys", ["", "physics=blur physics.kernel=gaussian:0.6 noise=gaussian"])
def test_method_auto_scores_just_what_restore_writes(cli, keys):
    noisy, clean = (np.rint(255 * images[:2].clip(0, 1)).astype(np.uint8) for images in (NOISY, CLEAN))
    write_folders(noisy=noisy, clean=clean)
    cli(f"evaluate {PAIRED} {keys} method=auto output_dir=out")
    cli(f"restore input=noisy output=restored {keys}")
    expected = [peak_signal_noise_ratio(clean[i], tifffile.imread(f"restored/{i}.tif")) for i in range(2)]
    assert [float(row["psnr"]) for row in rows("out")] == pytest.approx(expected, abs=1e-3)


def test_method_auto_scores_simulated_measurements(cli):
    cli("evaluate method=auto noise=gaussian physics.kernel=shake:5 data.test_size=48 data.test_count=1 output_dir=out")
    assert summary()["psnr"] > summary()["input_psnr"] + 1


@pytest.mark.slow
def test_deepinvs_data_sets_bring_their_physics(cli):
    images = torch.utils.data.TensorDataset(torch.from_numpy(CLEAN[:, None]), torch.zeros(6))
    physics = deepinv.physics.MRI(img_size=(2, 32, 32), noise_model=deepinv.physics.GaussianNoise(0.01))
    complex_images = [torch.cat([x, 0 * x]) for x, _ in images]
    masks = deepinv.physics.generator.GaussianMaskGenerator((2, 32, 32), acceleration=2, rng=torch.Generator())
    path = deepinv.datasets.generate_dataset(
        deepinv.datasets.TensorDataset(x=torch.stack(complex_images)),
        physics,
        "set",
        test_dataset=deepinv.datasets.TensorDataset(x=torch.stack(complex_images[:2])),
        physics_generator=masks,
        verbose=False,
    )
    words = f"data=measured data.root={path} noise.sigma=0.01"
    assert "shapes do not fit" not in cli(f"evaluate {words} physics=mri method=pnp output_dir=ours")
    cli(f"evaluate {words} physics._target_=deepinv.physics.MRI method=pnp output_dir=theirs")
    assert summary("ours")["images"] == 2 and summary("ours")["psnr"] > summary("ours")["input_psnr"] + 1
    assert summary("theirs")["psnr"] == pytest.approx(summary("ours")["psnr"], abs=0.05)
    assert "Loss: rmse" in cli(f"{ADAPT} {words} physics=mri")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("problem", "keys", "method", "loss"),
    [
        ("noise", "data.truth=clean", "denoiser", "rmse"),
        ("noise", "", "denoiser", "neighbor2neighbor"),
        ("blur", "physics=blur physics.kernel=gaussian:1", "general", "r2r"),
        ("photons", "physics=blur physics.kernel=gaussian:1 noise=poisson noise.gain=0.02", "general", "r2r"),
        ("holes", "", "general", "splitting"),
        ("holes", "init=null", "unrolled", "splitting"),
        ("coarse", "physics=downsampling", "general", "equivariant"),
    ],
)
def test_adapt_chooses_and_says_so_and_its_run_restores(cli, problem, keys, method, loss):
    rng, blurred = np.random.default_rng(0), ndimage.convolve(CLEAN, gaussian(1.0)[None])
    measured = {
        "noise": NOISY,
        "blur": blurred + (NOISY - CLEAN) / 5,
        "photons": 0.02 * rng.poisson(50 * blurred),
        "holes": np.where(rng.random(NOISY.shape) < 0.6, NOISY, np.nan),
        "coarse": NOISY,
    }[problem]
    write_folders(noisy=measured.astype(np.float32), clean=CLEAN)
    printed = cli(f"{ADAPT} data.root=noisy {keys} trainer.max_steps=1")
    assert f"Method: {method}" in printed and f"Loss: {loss}," in printed
    assert stored("run")["config"]["method"]["name"] == method
    cli("restore input=noisy/0.tif output=out.tif checkpoint=run")
    record = json.loads(Path("out.json").read_text())
    assert record["method"] == method and record["physics"]["name"] in keys + "identity" and record["scale"] == 1


@pytest.mark.slow
@pytest.mark.parametrize("truth", ["", "data.truth=clean"])
def test_adapt_never_leaves_a_best_checkpoint_that_is_worse_than_its_start(cli, truth):
    write_folders(noisy=NOISY, clean=CLEAN)
    ruinous = f"{ADAPT} data.root=noisy {truth} method=denoiser optimizer.lr=1 optimizer.warmup_steps=0"
    assert "did not beat its start" in cli(ruinous)
    Path("run").rename("moved")
    cli(f"{ruinous} trainer.max_steps=4 output_dir=moved")
    start = torch.load(Path(__file__).parents[2] / "checkpoints/denoiser.ckpt", weights_only=True)
    torch.testing.assert_close(stored("moved", "best")["state_dict"], start["state_dict"], rtol=0, atol=0)
    assert "denoiser" in cli("compare moved")
