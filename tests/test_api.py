import io
import json
import os
import random
import subprocess
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import deepinv
import numpy as np
import pytest
import tifffile
import torch
from hydra.core.config_store import ConfigStore
from hydra.core.global_hydra import GlobalHydra
from PIL import Image
from torch.nn.functional import avg_pool2d

import recon
from recon.methods import Variational
from recon.models.loading import shipped
from recon.notes import Note, report
from recon.physics import Blur, Downsampling, GaussianNoise, Inpainting
from recon.physics.operators.kernels import gaussian
from tests.problems import photograph
from tests.scenes import QUICK, blurred, counted, discs, psnr

Y = counted(blurred(discs(40))).astype(np.uint16)


@pytest.mark.slow
def test_an_array_a_tensor_and_a_path_give_the_commands_result(cli):
    tifffile.imwrite("in.tif", Y)
    np.save("psf.npy", gaussian(1.5))
    cli("restore in.tif psf=psf.npy noise=poisson noise.gain=1 method=tv method.weight=4")
    expected, record = tifffile.imread("in.restored.tif"), json.loads(Path("in.restored.json").read_text("utf-8"))
    before = set(Path().iterdir())
    for image, psf in (
        (Y, gaussian(1.5)),
        (torch.from_numpy(Y), torch.tensor(gaussian(1.5))),
        (Path("in.tif"), "psf.npy"),
    ):
        result = recon.restore(image, psf=psf, noise="poisson", noise_gain=1, **QUICK)
        assert isinstance(result.image, torch.Tensor) == isinstance(image, torch.Tensor)
        assert np.array_equal(result.image, expected) and np.asarray(result.image).dtype == np.uint16
    of_the_job = {"seconds": 0, "output": 0, "sha256": 0}
    assert result.record | of_the_job == record | of_the_job
    assert set(Path().iterdir()) == before
    recon.restore(Y, "psf.npy", output="out.tif", **{"noise": "poisson", "noise.gain": 1}, **QUICK)
    assert np.array_equal(tifffile.imread("out.tif"), expected)


@pytest.mark.parametrize("dtype", [torch.float16, torch.bfloat16, torch.float64])
def test_a_batch_of_colour_tensors_keeps_its_shape_and_type(dtype):
    x = torch.tensor(photograph(40, colour=True)).permute(2, 0, 1)
    y = (x + 0.05 * torch.randn(2, 3, 40, 40)).to(dtype).requires_grad_()
    result = recon.restore(y)
    assert (result.image.shape, result.image.dtype) == (y.shape, dtype) and "colour image" in result.record["layout"]
    assert (result.image - x).square().mean() < 0.7 * (y - x).square().mean()


def test_awkward_arrays_are_taken_and_never_changed():
    expected = recon.restore(Y).image
    frozen = Y.copy()
    frozen.flags.writeable = False
    for image in (frozen, Y.astype(">u2"), np.asfortranarray(Y), Y[::-1].copy()[::-1], np.ma.array(Y)):
        assert np.array_equal(recon.restore(image).image, expected) and np.array_equal(image, Y)
    assert "treated as missing" in recon.restore(np.ma.masked_greater(Y, 150)).notes[0]
    assert recon.restore(Y, dtype=np.float32).image.dtype == np.float32


def test_it_shows_itself_and_gives_its_maps():
    result = recon.restore(Y, uncertainty=True, uncertainty_steps=20, **QUICK)
    picture = Image.open(io.BytesIO(result._repr_png_()))
    assert picture.width > 2.5 * picture.height and result.maps["uncertainty"].shape == Y.shape
    assert len(repr(result)) < 200


@pytest.mark.parametrize(
    ("image", "keys", "message"),
    [
        (Y, {"strenght": 2}, "Did you mean 'strength'"),
        (Y, {"noise_gian": 2}, "Did you mean 'noise.gain'"),
        (Y, {"psf": np.zeros((3, 3))}, "all zero"),
        (Y, {"psf": 1.5}, "rows and columns"),
        (Y, {"mosaic": "yes"}, "mosaic takes auto, true, false"),
        (Y, {"saturation": True}, "saturation takes auto, false or a number"),
        (Y, {"transfer": -1}, "positive number"),
        (Y, {"psf": "box:3", "physics_mask": np.ones((3, 3))}, "same size"),
        (Y.astype(float), {"transfer": "srgb"}, "scale=255"),
        (np.arange(5), {}, "rows and columns"),
        (None, {}, "Give numbers"),
        ("nowhere.tif", {}, "No such file"),
        (".", {}, "use the command"),
    ],
)
def test_bad_input_is_named(image, keys, message):
    with pytest.raises(recon.ReconError, match=message):
        recon.restore(image, **keys)


X = 200 * photograph(40)
BLURRED = np.float32(np.random.default_rng(0).normal(blurred(X), 3))


def test_objects_give_what_their_names_give_and_are_left_as_they_were():
    model, physics = recon.load("tv", weight=4).train(), Blur(gaussian(1.5), "unknown", GaussianNoise(3.0))
    noise = physics.noise_model
    named = recon.restore(BLURRED, "gaussian:1.5", noise_sigma=3, **QUICK)
    given = recon.restore(BLURRED, physics=physics, method=model)
    assert np.array_equal(given.image, named.image) and given.record["method"] == "tv"
    assert model.training and physics.noise_model is noise
    for keys, sigma in (({"noise_sigma": 7}, 7), ({"noise": deepinv.physics.GaussianNoise(2.0)}, 2)):
        assert recon.restore(BLURRED, physics=physics, dry_run=True, **keys).record["noise"]["sigma"] == sigma
    estimated = recon.restore(BLURRED, physics=Blur(gaussian(1.5)), dry_run=True, **QUICK).record["noise"]
    assert estimated["sigma"] == pytest.approx(3, rel=0.3)


def test_a_composed_operator_of_ours_is_tiled_as_its_keys_are():
    known = np.random.default_rng(0).random((40, 40)) > 0.2
    physics = Inpainting(known[None, None], Downsampling(2, Blur(gaussian(1.0), "unknown")))
    keys = {"physics": "downsampling", "psf": "gaussian:1", "physics_mask": known}
    ours, named = (recon.restore(BLURRED, noise_sigma=3, **QUICK, **k) for k in ({"physics": physics}, keys))
    assert ours.image.shape == (80, 80) and np.array_equal(ours.image, named.image)


def test_a_mask_for_each_colour_fits_a_batch():
    x = torch.tensor(photograph(24, colour=True)).float().permute(2, 0, 1)[None]
    physics = Inpainting(torch.rand(x.shape) > 0.3, noise_model=GaussianNoise(0.01))
    assert (recon.restore(y := physics(x), physics=physics, **QUICK).image - x).norm() < (y - x).norm() / 3


def test_deepinvs_operators_take_and_give_deepinvs_shapes():
    x, noise = torch.tensor(photograph(16)).float()[None, None], deepinv.physics.GaussianNoise(0.01)
    physics = deepinv.physics.CompressedSensing(150, (1, 16, 16), noise_model=noise)
    y = physics(x)
    image = recon.restore(y, physics=physics, method="tv", method_weight=20).image
    assert image.shape == x.shape and (image - x).norm() < (physics.A_dagger(y) - x).norm() / 3
    assert physics.noise_model is noise


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    "model",
    [
        deepinv.models.MedianFilter(3),
        torch.nn.AvgPool2d(3, 1, 1, False, False),
        lambda y, physics: avg_pool2d(y, 3, 1, 1, False, False),
    ],
)
def test_a_model_of_ones_own_is_run_in_the_files_units(model):
    x = blurred(X, 2)
    y = np.random.default_rng(0).normal(x, 10)
    result = recon.restore(y, method=model)
    assert result.record["method"] == "custom" and psnr(result.image, x) > psnr(y, x) + 4


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"physics": Blur(gaussian(1)), "psf": "box:3"}, "Give one of them"),
        ({"physics": Blur(gaussian(1)), "physics_boundary": "unknown"}, "is an object"),
        ({"method": torch.nn.Identity(), "checkpoint": "deq"}, "is an object"),
        ({"method": 3}, r"model\(y, physics\)"),
        ({"method": lambda y, physics: y[0]}, r"shape \(1, 1, 40, 40\)"),
        ({"physics": np.ones((3, 3))}, "one linear physics"),
        ({"noise": GaussianNoise(torch.tensor([1.0, 2.0]))}, "one for the image"),
        ({"noise": 0.01}, "give noise.sigma=0.01"),
        ({"physics": deepinv.physics.CompressedSensing(9, (1, 4, 4))}, r"cannot have measured \(40, 40\)"),
        ({"strength": object()}, "take objects"),
    ],
)
def test_objects_that_do_not_fit_are_named(keys, message):
    with pytest.raises(recon.ReconError, match=message):
        recon.restore(BLURRED, **keys)


def test_notes_have_codes_and_strict_sees_a_failure_deep_in_the_solve(monkeypatch):
    def stubborn(self, fidelity, record_energy):
        report(Note("misses_data", {"steps": 9}))
        return reconstruct(self, fidelity, record_energy)

    reconstruct, y = Variational.reconstruct, np.where(np.eye(40), np.nan, BLURRED)
    monkeypatch.setattr(Variational, "reconstruct", stubborn)
    with pytest.warns(recon.ConvergenceWarning, match="After 9 further steps"):
        result = recon.restore(y, **QUICK)
    assert [(note.code, note.values) for note in result.notes] == [
        ("not_finite", {"count": 40}),
        ("misses_data", {"steps": 9}),
    ]
    assert [entry["kind"] for entry in result.record["codes"]] == ["remark", "failure"] and not result.record[
        "converged"
    ]
    with pytest.raises(recon.ReconError, match="beyond doubt: After 9"):
        recon.restore(y, strict=True, **QUICK)


def global_state():
    backends = torch.backends.mkldnn.conv.fp32_precision, torch.backends.cudnn.conv.fp32_precision
    random_streams = torch.get_rng_state().tolist(), np.random.get_state()[1].tolist(), random.getstate()
    hydra = GlobalHydra.instance().is_initialized(), repr(ConfigStore.instance().repo)
    return backends, random_streams, hydra, warnings.filters[:], dict(os.environ), torch.get_num_threads()


@pytest.mark.slow
def test_threads_get_what_each_would_alone_and_no_global_state_changes(tmp_path):
    tifffile.imwrite(tmp_path / "in.tif", BLURRED)
    calls = [
        partial(recon.restore, BLURRED, "gaussian:1.5", noise_sigma=3),
        partial(recon.restore, tmp_path / "in.tif", "gaussian:1.5", **QUICK),
        partial(recon.restore, BLURRED, "gaussian:1.5", checkpoint="denoiser", method="pnp", noise_sigma=3),
        partial(recon.restore, BLURRED, checkpoint="blind"),
    ]
    alone = [call().image for call in calls]  # which also imports all that is needed
    shipped.cache_clear()
    before = global_state()
    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(lambda call: call().image, calls * 2))
    assert all(map(np.array_equal, together, alone * 2)) and global_state() == before


@pytest.mark.slow
def test_the_first_call_of_a_process_draws_no_random_numbers():
    code = "import torch, recon; y, state = torch.rand(16, 16), torch.get_rng_state()\n"
    code += "recon.restore(y); assert torch.equal(state, torch.get_rng_state())"
    assert subprocess.run([sys.executable, "-c", code], check=False, timeout=300).returncode == 0


def test_a_copy_says_that_it_has_no_error_bars():
    assert [note.code for note in recon.restore(np.eye(8), method="none", uncertainty=True).notes] == ["no_uncertainty"]
