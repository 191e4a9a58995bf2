"""`psf_grid`: whole, in tiles, in pieces, in training, and from beads."""

from pathlib import Path

import h5py
import numpy as np
import pytest
import tifffile
import torch
from skimage import data

import recon
from recon.data.items import Group
from recon.errors import ReconError
from recon.physics import BlurFamily, VaryingBlur
from recon.physics.operators.kernels import upright_gaussian
from recon.physics.operators.psf import centred
from recon.training import Measured
from tests.physics.test_varying import by_definition, widening

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
KERNELS = widening(3)
GRID = KERNELS.reshape(3, 3, 15, 15)
SCENE = data.astronaut()[:474, :474].reshape(158, 3, 158, 3, 3).mean((1, 3, 4)) / 255
TRUTH = SCENE[7:-7, 7:-7]
BLURRED = np.random.default_rng(0).normal(by_definition(SCENE, GRID), 0.004).astype(np.float32)
PLAIN = {"method": "richardson_lucy", "method_steps": 8, "noise_gain": 1e-4, "noise_offset": 0, "psf_error": 0}


def psnr(image, truth=TRUTH):
    return -10 * np.log10(np.mean((image - truth) ** 2))


@pytest.mark.slow
def test_the_grid_beats_one_psf_which_raises_a_doubt():
    right, single = recon.restore(BLURRED, KERNELS, psf_grid=[3, 3]), recon.restore(BLURRED, "gaussian:1.8")
    assert psnr(right.image) > max(psnr(single.image), psnr(recon.restore(BLURRED, "gaussian:1.1").image)) + 1.5
    (doubt,) = (doubt for doubt in single.doubts if doubt.code == "blur_varies")
    assert not right.doubts and "at the centre" in doubt


@pytest.mark.slow
@pytest.mark.parametrize("method", ["tv", "unrolled", "pnp"])
def test_other_methods_take_it(method):
    small = np.random.default_rng(0).normal(by_definition(SCENE[:62, :62], GRID), 0.01)
    result = recon.restore(small, KERNELS, psf_grid=[3, 3], method=method, noise_sigma=0.01)
    assert psnr(result.image, TRUTH[:48, :48]) > psnr(small, TRUTH[:48, :48]) + 1


@pytest.mark.parametrize("boundary", ["unknown", "circular"])
def test_tiles_and_an_object_give_what_the_whole_does(boundary):
    wide = np.tile(BLURRED[:60], 2)
    whole = recon.restore(wide, KERNELS, psf_grid=[3, 3], physics_boundary=boundary, **PLAIN)
    tiled = recon.restore(wide, physics=VaryingBlur(GRID, boundary), tile=32, **PLAIN)
    assert tiled.record["tiles"] > 1 and psnr(tiled.image, whole.image) > 52


@pytest.mark.slow
@pytest.mark.parametrize("has_depth", [False, True])
def test_the_pieces_of_a_stack_know_their_places(cli, has_depth):
    stack, kernels, grid = np.tile(BLURRED, (2, 2, 2)), KERNELS, [3, 3]
    if has_depth:
        stack, grid = np.tile(BLURRED[:, :24, None], 24), [3, 1, 1]
        kernels = np.stack([centred(upright_gaussian((sigma, 1, 1)), (13, 7, 7)) for sigma in (0.5, 2, 1)])
    np.save("k.npy", kernels)
    with h5py.File("a.h5", "w") as file:
        file["raw"] = stack
    keys = "method=richardson_lucy method.steps=8 noise.gain=1e-4 noise.offset=0 axes=ZYX stripes=false psf_error=0"
    told = cli(f"restore a.h5 b.h5 psf=k.npy psf_grid={str(grid).replace(' ', '')} tile=48 {keys}")
    whole = recon.restore(stack, kernels, psf_grid=grid, axes="ZYX", stripes=False, **PLAIN).image
    with h5py.File("b.h5") as file:
        assert "pieces" in told and psnr(file["raw"][:], whole) > 52


def test_crops_of_measured_pairs_keep_their_kernels(tmp_path):
    for name, array in (("y", by_definition(SCENE, GRID)), ("x", TRUTH)):
        (tmp_path / name).mkdir()
        for number in range(2):
            np.save(tmp_path / name / f"{number}.npy", array)
    family = BlurFamily(KERNELS, "unknown", grid=[3, 3])
    source = Measured(str(tmp_path / "y"), truth=str(tmp_path / "x"), physics=family, scale=1.0)
    items = [source.patch(np.random.default_rng(seed), 40, True) for seed in range(3)]
    truths = torch.stack([item.image for item in items])
    y, physics, _ = source.measurement(Group(truths, [0] * 3, ["0"] * 3, recorded=[item.recorded for item in items]))
    rim = physics.A_adjoint(y).shape[-1] - 40
    fit = physics.A(torch.nn.functional.pad(truths, [rim // 2] * 4))
    assert (fit - y)[..., 7:-7, 7:-7].abs().max() < 1e-3


def field_of_beads(side=320):
    rng = np.random.default_rng(1)
    places = 10 + 30 * np.indices((11, 11)).reshape(2, -1, 1) + rng.uniform(-2, 2, (2, 121, 1)) + 7
    down, across = np.sinc(np.arange(side + 14) - places)
    light = by_definition((rng.uniform(8000, 12000, (121, 1)) * down).T @ across, GRID)
    return rng.normal(100 + rng.poisson(light.clip(0)), 3).astype(np.uint16)


@pytest.mark.slow
def test_beads_give_the_grid_and_its_widths(cli):
    tifffile.imwrite("beads.tif", field_of_beads())
    lines = cli("psf beads=beads.tif psf_grid=[3,3] output=nine.tif").splitlines()
    found = tifffile.imread("nine.tif")
    for kernel, true in zip(found, KERNELS, strict=True):
        assert np.linalg.norm(kernel - centred(true, kernel.shape)) < 0.07 * np.linalg.norm(true)
    widths = [float(word) for line in lines[3:6] for word in line.split() if word != "×"]
    assert widths[0] == pytest.approx(2.355 * 2.1, rel=0.05) and widths[8] == pytest.approx(2.355 * 0.8, rel=0.08)
    assert Path("nine.preview.png").exists()
    tifffile.imwrite("half.tif", np.where(np.arange(320) < 150, field_of_beads(), 100).astype(np.uint16))
    assert "No usable bead lies near" in cli("psf beads=half.tif psf_grid=[3,3] output=b.tif", fails=True)
    assert "no depth" in cli("psf beads=beads.tif psf_grid=[2,3,3] output=b.tif", fails=True)


@pytest.mark.parametrize(
    ("psf", "keys", "message"),
    [
        (None, {"psf_grid": [3, 3]}, "needs psf"),
        ("auto", {"psf_grid": [3, 3]}, "Leave it out"),
        (KERNELS, {}, "psf_grid"),
    ],
)
def test_a_grid_and_its_key_go_together(psf, keys, message):
    with pytest.raises(ReconError, match=message):
        recon.restore(BLURRED, psf, **keys)
