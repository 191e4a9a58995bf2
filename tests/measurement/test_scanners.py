import csv

import h5py
import numpy as np
import pytest
import torch
from deepinv.physics import Tomography
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import io, ndimage
from skimage import data, transform
from torch.testing import assert_close

import recon
from recon.estimation.rotation import rotation_centre
from recon.measurement.instruments.holdout import HeldOutKSpace
from recon.physics.operators.beam import ParallelBeam

SIDE = 40
HEAD = transform.resize(data.shepp_logan_phantom(), (SIDE, SIDE)) ** 0.5
RAMP = np.linspace(-1, 1, SIDE)


def error(image, truth=HEAD):
    return np.sqrt(np.mean((image - truth) ** 2))


def transformed(x, how):
    return np.fft.fftshift(how(np.fft.ifftshift(x, (-2, -1)), norm="ortho"), (-2, -1))


def kspace(image=HEAD, every=3, sigma=0.01):
    maps = np.stack([np.exp(a * RAMP + (b + 0.5j) * RAMP[:, None]) for a, b in ((1, 0), (-1, 0), (0, 1), (0, -1))])
    full = transformed(image * maps / np.linalg.norm(maps, axis=0), np.fft.fft2)
    full = full + np.random.default_rng(0).normal(0, sigma, (*full.shape, 2)) @ [1, 1j]
    return (full * ((np.arange(SIDE) % every == 0) | (np.abs(RAMP) < 0.3))).astype(np.complex64)


def zero_filled(y):
    return np.linalg.norm(transformed(y, np.fft.ifft2), axis=0)


@pytest.mark.slow
def test_coils_are_found_in_any_units_and_any_of_the_usual_layouts(tmp_path):
    y = kspace()
    result = recon.restore(y, physics="mri")
    assert result.record["coils"] == 4 and error(result.image) < error(zero_filled(y)) / 2
    io.savemat(tmp_path / "k.mat", {"raw": 1e-6 * y.transpose(1, 2, 0)})
    assert error(1e6 * recon.restore(tmp_path / "k.mat", physics="mri").image, result.image) < 0.005


def test_one_coil_gives_its_phase_on_request():
    phase = RAMP[:, None] + 0 * RAMP
    result = recon.restore(
        transformed(HEAD * np.exp(1j * phase), np.fft.fft2), physics="mri", physics_phase=True, noise_sigma=0.003
    )
    assert error(result.image) < 0.01 and np.abs(result.maps["phase"] - phase)[HEAD > 0.3].max() < 0.05


@pytest.mark.parametrize(
    ("y", "message"),
    [
        (np.abs(kspace()), "needs complex"),
        (np.fft.fftshift(kspace(), (1, 2)), "fftshift"),
        (kspace() * (np.arange(SIDE) % 2 == 0), "fully sampled"),
    ],
)
def test_bad_kspace_is_refused(y, message):
    with pytest.raises(recon.ReconError, match=message):
        recon.restore(y, physics="mri")


@pytest.mark.slow
@pytest.mark.parametrize("keys", ["", "data.undersample=2", "loss=splitting"])
def test_fastmri_files_train_and_restore(cli, tmp_path, keys):
    (tmp_path / "scans").mkdir()
    for name, image in (("a", HEAD), ("b", HEAD.T)):
        with h5py.File(tmp_path / "scans" / f"{name}.h5", "w") as file:
            file["kspace"] = 1e-4 * kspace(image, every=1 if "undersample" in keys else 3)[None]
            if not keys:
                file["reconstruction_rss"] = 1e-4 * image[None, 4:-4, 2:-2]
    short = "trainer.max_steps=2 data.steps_per_epoch=2 data.batch_size=1"
    printed = cli(f"train experiment=adapt physics=mri data.root=scans output_dir=run {short} {keys}")
    assert ("splitting" in keys) == ("without a truth" in printed)
    last = list(csv.DictReader((tmp_path / "run" / "metrics.csv").read_text().splitlines()))[-1]
    assert (
        float(last["val/loss"]) < 0.01
        if "splitting" in keys
        else float(last["val/psnr"]) > float(last["val/input_psnr"]) + 2
    )
    if not keys:
        assert error(1e4 * recon.restore("scans/a.h5", checkpoint="run").image, HEAD[4:-4, 2:-2]) < 0.05


@settings(max_examples=6)
@given(st.integers(5, 24), st.booleans(), st.lists(st.floats(-360, 360), min_size=1, max_size=5))
def test_the_fused_projector_is_deepinvs_and_has_its_adjoint_and_gradient(width, circle, angles):
    ours, theirs = ParallelBeam(angles, width, circle), Tomography(angles, width, circle=circle, normalize=False)
    x = torch.rand(2, 1, width, width, requires_grad=True)
    y = ours.A(x)
    assert_close(y, theirs.A(x), atol=1e-3, rtol=1e-3)
    assert_close(ours.A_adjoint(y), theirs.A_adjoint(y), atol=1e-2, rtol=1e-3)
    assert_close(torch.autograd.grad(y.square().sum() / 2, x)[0], ours.A_adjoint(y))
    assert y[0].square().sum() <= ours.squared_norm(x) * x[0].square().sum()


def projections(angles, shift):
    scene = ndimage.shift(np.pad(HEAD, 12), (3, -2))
    lines = ParallelBeam(angles, 64).A(torch.tensor(scene)[None, None])[0, 0].numpy()
    return scene, ndimage.shift(lines, (shift, 0))


@pytest.mark.slow
@given(st.floats(-6, 6), st.sampled_from([(20, 180), (61, 180), (90, 360)]))
def test_the_axis_of_rotation_is_found(shift, views):
    angles = np.arange(views[0]) * views[1] / views[0]
    sinogram = np.random.default_rng(0).normal(projections(angles, shift)[1], 0.1)
    assert rotation_centre(sinogram, angles) == pytest.approx(31.5 + shift, abs=0.3)


def test_projections_with_flats_and_darks_beat_back_projection(tmp_path):
    angles = np.arange(20) * 9.0
    scene, lines = projections(angles, -3.4)
    flat = np.linspace(8000, 12000, 64)
    counts = 100.0 + np.random.default_rng(0).poisson(flat * np.exp(-0.05 * lines.T))
    counts[3, 30] = 0
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["exchange/data"], file["exchange/theta"] = counts[:, None], np.radians(angles)
        file["exchange/data_white"], file["exchange/data_dark"] = 100 + flat[None, None], np.full((2, 1, 64), 100)
    ours, plain = (recon.restore(tmp_path / "a.h5", physics="tomography", method=m) for m in ("auto", "pseudo_inverse"))
    assert ours.record["centre"] == pytest.approx(28.1, abs=0.3)
    assert error(20 * ours.image, scene) < error(20 * plain.image, scene) / 1.5
    assert ours.record["method"] == "deq" and not ours.image[:5, :5].any()


def test_the_gain_scales_the_sums_and_not_their_back_projection():
    x, (plain, scaled) = torch.rand(1, 1, 12, 12), (ParallelBeam([0, 50, 110], 12, gain=gain) for gain in (1, 0.2))
    assert_close(scaled.A(x), 0.2 * plain.A(x))
    assert_close(scaled.fbp(scaled.A(x)), plain.fbp(plain.A(x)))
    assert_close(scaled.squared_norm(x), 0.04 * plain.squared_norm(x))


def test_a_sinogram_with_a_row_for_each_angle_is_recognised():
    scene, lines = projections(np.arange(90) * 2.0, 2)
    assert error(recon.restore(lines.T, physics="tomography", method="pseudo_inverse").image, scene) < 0.05


def test_a_slice_of_noise_alone_does_not_get_its_file_refused():
    y = np.stack([kspace(), kspace(0 * HEAD)])
    result = recon.restore(y, physics="mri", method="pseudo_inverse")
    assert error(result.image[0], zero_filled(y[0])) < 0.02 and result.image[1].max() < 0.05


def _line_sums(x, sigma=0.004):
    sums = transform.radon(x, np.arange(0, 180, 2.0), preserve_range=True)
    return np.random.default_rng(0).normal(sums, sigma).astype(np.float32)


BODY = ndimage.gaussian_filter(transform.resize(data.shepp_logan_phantom(), (65, 65)) ** 0.3, 1) / 30
CT = {"physics": "tomography", "physics_circle": True, "method": "general"}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The result", "ignore:Not converged")
@pytest.mark.parametrize("fault", ["stripes", "bad_pixels", "flats.counts"])
def test_rings_zingers_and_raw_counts_cost_little(fault):
    y, rng = _line_sums(BODY), np.random.default_rng(1)
    spoilt = {
        "stripes": y + rng.normal(0, 0.02, (len(y), 1)),
        "bad_pixels": y + 2 * (rng.random(y.shape) < 0.005),
        "flats.counts": 30_000 * np.exp(-y),
    }[fault]
    result, sound = recon.restore(spoilt, fault_maps=True, **CT), recon.restore(y, **CT)
    assert fault in [note.code for note in result.notes] and not sound.notes
    kept = recon.restore(spoilt, stripes=False, bad_pixels=False, flat=False, **CT)
    assert (
        error(result.image, BODY) < min(4 * error(sound.image, BODY), 0.8 * error(kept.image, BODY))
        and result.image[0, 0] == 0
    )
    assert result.maps["masked"].shape == (1, *y.shape)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The result")
def test_an_object_wider_than_the_detector_beats_a_padded_back_projection():
    y, seen = _line_sums(BODY)[14:-14], np.s_[14:-14, 14:-14]
    inside = np.hypot(*(np.indices((37, 37)) - 18)) < 16
    padded = transform.iradon(np.pad(y, ((18, 18), (0, 0)), "edge"), np.arange(0, 180, 2.0))[18:-18, 18:-18]
    result = recon.restore(y, **CT)
    assert "truncated" in result.record["findings"]
    assert error(result.image[inside], BODY[seen][inside]) < error(padded[inside], BODY[seen][inside])


def test_an_error_of_the_coil_maps_is_not_taken_for_more_noise(monkeypatch):
    """Such an error lets a smoother result predict better, and that result is several decibels worse."""
    monkeypatch.setattr(HeldOutKSpace, "errors", lambda _, __, noise, ___: np.linspace(1, 2, 200) / noise.sigma)
    result = recon.restore(y := kspace(), physics="mri")
    stated = recon.restore(y, physics="mri", noise_sigma=result.record["noise"]["sigma"])
    assert error(result.image, stated.image) < 1e-3
