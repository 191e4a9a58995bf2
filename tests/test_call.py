import io
import json
from pathlib import Path

import numpy as np
import pytest
import tifffile
import torch
from PIL import Image

import recon
from recon.physics.kernels import gaussian
from tests.problems import photograph
from tests.restoration.scenes import QUICK, blurred, counted, discs

Y = counted(blurred(discs(40))).astype(np.uint16)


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
    assert result.record | {"seconds": 0, "output": 0} == record | {"seconds": 0, "output": 0}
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
