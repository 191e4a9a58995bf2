import json

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image
from scipy import signal
from skimage import data, metrics

import recon
from recon.estimation.psfs import shake as shakes
from recon.estimation.psfs.fitting import fitted, gradients
from recon.estimation.psfs.widths import find_width
from recon.physics.operators.kernels import disc, gaussian, shake

SCENE = data.camera()[60:260, 160:360] / 255


def blurred(kernel, noise=0.01, scene=SCENE):
    y = signal.fftconvolve(scene, kernel, "valid")
    return y + noise * np.random.default_rng(0).normal(size=y.shape)


@settings(max_examples=5)
@given(st.sampled_from([(gaussian, 1), (disc, 2)]), st.floats(1.2, 3), st.floats(1e-3, 1e4))
def test_a_width_is_found_in_any_units(shape, deviation, unit):
    kernel_for, width = shape[0], shape[1] * deviation
    found = find_width(unit * (blurred(kernel_for(width)) + 3), kernel_for.__name__)
    assert float(found.name.partition(":")[2]) == pytest.approx(width, rel=0.1)


def test_a_blur_that_varies_is_doubted():
    y = np.hstack([blurred(gaussian(sigma))[:170, :170] for sigma in (1.2, 3)])
    assert "halves" in find_width(y, "gaussian").notes[0]


def test_one_fit_recovers_a_kernel_from_its_sharp_image():
    kernel, start = shake(7, np.random.default_rng(1)), np.full((7, 7), 1 / 49)
    x = gradients(torch.rand(40, 40, dtype=torch.float64))
    residual = np.stack([signal.convolve2d(part, kernel - start, "same", "wrap") for part in x.numpy()])
    np.testing.assert_allclose(fitted(x, torch.from_numpy(residual), start), kernel, atol=1e-4)


@pytest.fixture
def few_rounds(monkeypatch):
    monkeypatch.setattr(shakes, "COARSE_NOISES", shakes.COARSE_NOISES[::3])
    monkeypatch.setattr(shakes, "FINE_NOISES", np.geomspace(0.08, 0.02, 8).tolist())
    monkeypatch.setattr(shakes, "AVERAGED", 3)


@pytest.mark.slow
def test_a_shake_is_found_undone_saved_and_shown(cli, tmp_path, few_rounds):
    kernel, scene = shake(11, np.random.default_rng(3)), SCENE[:138, :138]
    np.save(tmp_path / "a.npy", y := blurred(kernel, 0.005, scene))
    cli("restore a.npy b.npy psf=auto preview=true")
    assert shakes._agreement(np.load(tmp_path / "b.psf.npy"), kernel) > 0.9
    before, after = (metrics.peak_signal_noise_ratio(scene[5:-5, 5:-5], x) for x in (y, np.load(tmp_path / "b.npy")))
    assert after > before + 2
    assert json.loads((tmp_path / "b.json").read_text())["maps"]["psf"]["file"] == "b.psf.npy"
    assert Image.open(tmp_path / "b.preview.png").width > 4 * 384


@pytest.mark.slow
def test_a_shake_that_still_moves_says_so(few_rounds, monkeypatch):
    monkeypatch.setattr(shakes, "FURTHER_ROUNDS", 0)
    monkeypatch.setattr(shakes, "SETTLED", 1.0)
    y = blurred(shake(9, np.random.default_rng(3)), 0.005, SCENE[:88, :88])
    assert "shake.unsettled" in [note.code for note in recon.restore(y, "auto", dry_run=True).notes]


@pytest.mark.slow
@pytest.mark.parametrize("psf", ["auto", "gaussian:auto", "disc:auto"])
def test_a_sharp_image_is_only_denoised(psf, few_rounds):
    y = blurred(np.ones((1, 1)), scene=SCENE[:128, :128])
    result = recon.restore(y, psf)
    assert result.maps["psf"].shape == (1, 1) and "No blur was found" in result.notes[0]
    np.testing.assert_allclose(result.image, recon.restore(y).image)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"psf": "box:auto"}, "cannot be searched for"),
        ({"psf": "auto"}, "takes 64 × 64 pixels"),
        ({"psf": "gaussian:auto"}, "takes 25 × 25 pixels"),
        ({"psf": ["auto", "gaussian:1"]}, "Give it alone"),
    ],
)
def test_what_cannot_be_searched_is_refused(keys, message):
    with pytest.raises(recon.ReconError, match=message):
        recon.restore(SCENE[:20, :20], **keys)
