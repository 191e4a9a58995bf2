"""Ordinary files, with no key but their PSF: none may come out worse than it went in."""

import io

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image, ImageDraw
from scipy import ndimage
from skimage import data

import recon
from benchmarks.crossings import draw_case, run
from recon.estimation.jpeg import jpeg_step
from recon.files import read_picture
from recon.physics import load_kernel
from recon.restoration.solving import DivergedError
from tests.problems import photograph
from tests.scenes import PSF, blurred, counted, discs, psnr

X = 255 * photograph(96)


def compressed(pixels, quality):
    Image.fromarray(np.uint8(np.rint(pixels))).save(content := io.BytesIO(), "JPEG", quality=quality)
    return np.array(Image.open(content))


def says(result, words):
    return any(words in note for note in result.notes)


@pytest.mark.slow
@settings(max_examples=5)
@given(st.integers(0, 2**32))
def test_a_few_files_of_the_gauntlet(seed):
    outcome = run(draw_case([seed], [data.astronaut() / 255, data.camera() / 255], [data.cell() / 255]))
    assert not outcome.is_below(outcome.given, ceiling=50) or outcome.result.doubts


@pytest.mark.slow
def test_eight_bits_with_no_other_noise_gain_much():
    y = np.uint8(np.rint(blurred(X, 1.2)))
    result = recon.restore(y, "gaussian:1.2", strict=True)
    assert result.image.dtype == np.uint8 and psnr(result.image, X) > psnr(y, X) + 4
    record = result.record
    assert record["method"] == "deq" and record["cycles"] >= 1 and 0 < record["residual"] <= 2e-3


@pytest.mark.slow
def test_a_ramp_a_constant_and_a_channel_of_zeros_come_out_as_they_came():
    ramp = np.float32(100 + np.add.outer(np.arange(48), np.arange(48)))
    y = np.stack([ramp, np.full_like(ramp, 7.3), 0 * ramp])
    result = recon.restore(y, PSF, axes="CYX", strict=True)
    assert np.std(result.image[0] - ramp) < 1e-3 * np.ptp(ramp)
    np.testing.assert_array_equal(result.image[1:], y[1:])
    flat = recon.restore(np.full((64, 64), 9, np.uint8), PSF)
    assert (flat.image == 9).all() and flat.notes == flat.doubts == []


@given(st.integers(40, 92), st.integers(0, 7), st.integers(0, 7), st.booleans())
def test_the_step_of_a_jpeg_is_read_from_its_pixels(quality, top, left, colour):
    Image.new("L", (8, 8)).save(content := io.BytesIO(), "JPEG", quality=quality)
    scene = 20 + 200 * photograph(96, colour)
    planes = [np.atleast_3d(a)[top:, left:].transpose(2, 0, 1) for a in (compressed(scene, quality), np.rint(scene))]
    assert [jpeg_step(image) for image in planes] == [Image.open(content).quantization[0][0], None]


def test_a_jpeg_is_named_and_its_psf_is_not_blamed():
    y = compressed(blurred(X), 80)
    result = recon.restore(y, PSF, strict=True)
    assert says(result, "JPEG") and psnr(result.image, X) > psnr(y, X) + 1


def test_a_jpeg_file_states_a_step_too_fine_to_read_from_its_pixels(tmp_path):
    Image.fromarray(np.uint8(blurred(X[:48, :48]))).save(tmp_path / "in.jpg", quality=98)
    result = recon.restore(tmp_path / "in.jpg", PSF, dry_run=True)
    assert says(result, "JPEG") and result.record["noise_allowed"]["sigma"] >= 0.5


def test_the_defocus_of_a_jpeg_is_found():
    y = compressed(ndimage.convolve(data.camera()[60:220, 160:320] * 1.0, load_kernel("disc:3").weights), 85)
    name = recon.restore(y, "disc:auto", dry_run=True).record["kernel"]
    assert float(name.removeprefix("disc:")) == pytest.approx(3, abs=0.3)


@pytest.mark.slow
def test_held_out_pixels_find_noise_that_the_finest_frequencies_hide():
    smaller = Image.fromarray(np.float32(blurred(X))).resize((84, 84), Image.BICUBIC)
    y = np.array(Image.fromarray(np.float32(compressed(np.clip(smaller, 0, 255), 50))).resize((96, 96), Image.BICUBIC))
    found = recon.restore(y, PSF)
    assert says(found, "held out") and psnr(found.image, X) > psnr(y, X)
    stated = recon.restore(y, PSF, noise_sigma=0.2, dry_run=True)
    assert stated.record["noise_allowed"]["sigma"] == 0.2 and not says(stated, "held out")


def test_held_out_pixels_leave_a_right_level_alone():
    record = recon.restore(np.random.default_rng(0).normal(blurred(X), 5), PSF, dry_run=True).record
    assert record["noise_allowed"]["sigma"] == pytest.approx(5, rel=0.15)


@pytest.mark.slow
@settings(max_examples=4)
@given(st.integers(0, 999))
def test_strong_noise_over_an_empty_scene_is_never_raised(seed):
    y = np.random.default_rng(seed).normal(blurred(X[:64, :64], 12), 20)
    record = recon.restore(y, PSF, noise="gaussian", dry_run=True).record
    assert record["noise_allowed"]["sigma"] < 1.5 * 20


@pytest.mark.slow
def test_a_soft_and_noisy_colour_jpeg_gains_more_than_a_filter_gives():
    x = ndimage.gaussian_filter(60 + 120 * photograph(96, True), (4, 4, 0))
    y = compressed(np.random.default_rng(0).normal(ndimage.gaussian_filter(x, (1, 1, 0)), 20).clip(0, 255), 92)
    filtered = max(psnr(ndimage.gaussian_filter(1.0 * y, (width, width, 0)), x) for width in (2, 3, 4))
    result = recon.restore(y, "gaussian:1")
    assert result.record["method"] == "deq" and psnr(result.image, x) > filtered - 0.5


@pytest.mark.parametrize("quality", [80, 86, 93])
def test_a_colour_jpegs_noise_is_not_taken_for_white(quality):
    x = ndimage.gaussian_filter(60 + 120 * photograph(96, True), (4, 4, 0))
    y = compressed(np.random.default_rng(0).normal(x, 20).clip(0, 255), quality)
    assert psnr(recon.restore(y).image, x) > psnr(recon.restore(y, method="denoiser").image, x) + 3


def test_noise_that_rises_across_the_field_is_not_taken_for_even():
    x = 60 + 0.5 * blurred(X)
    y = np.random.default_rng(0).normal(x, np.linspace(1, 5, 96) ** 2)
    assert psnr(recon.restore(y).image, x) > psnr(recon.restore(y, method="denoiser").image, x) + 2


@pytest.mark.parametrize("method", ["auto", "denoiser", "deq"])
def test_sharp_edges_between_strong_colours_survive_denoising(method):
    page = Image.new("RGB", (192, 192), (20, 200, 230))
    for i, colour in enumerate([(230, 20, 30), (240, 220, 10), (150, 20, 220)]):
        ImageDraw.Draw(page).ellipse([20 + 30 * i, 15, 110 + 30 * i, 170 - 25 * i], None, colour, 3)
    x = np.asarray(page.reduce(2)) * 1.0
    y = np.random.default_rng(0).normal(x, 3)
    assert psnr(recon.restore(y, axes="YXS", method=method).image, x) > psnr(y, x) + 1


def test_unlike_colours_are_stains_unless_the_axes_are_stated():
    y = np.random.default_rng(0).normal(np.dstack([X, X.T, X[::-1] / 5]), 5)
    with pytest.raises(recon.ReconError, match="axes=YXS"):
        recon.restore(y, method="blind_colour")
    assert recon.restore(y, axes="YXS", method="blind_colour").record["layout"] == "one colour image"


@pytest.mark.slow
def test_tv_is_used_where_a_filter_predicts_better_but_a_named_method_stays():
    y = np.random.default_rng(0).normal(blurred(X, 0.8), 1)
    result = recon.restore(y, "gaussian:5", dry_run=True)
    assert result.record["method"] == "tv" and says(result, "plain filter")
    assert recon.restore(y, "gaussian:5", method="deq", dry_run=True).record["method"] == "deq"


def test_tv_is_used_where_deq_diverges(monkeypatch):
    def diverge(*_, **__):
        raise DivergedError("The solver diverged.")

    monkeypatch.setattr(recon.methods.CyclicEquilibrium, "solve", diverge)
    result = recon.restore(y := counted(blurred(discs())), PSF)
    assert result.record["method"] == "tv" and says(result, "diverged")
    with pytest.raises(recon.ReconError, match="diverged"):
        recon.restore(y, PSF, method="deq")


@pytest.mark.slow
def test_a_large_image_gets_only_the_cycles_that_change_something():
    x = data.camera()[:200, 140:340] * 1.0
    y = np.random.default_rng(0).normal(blurred(x), 3)
    few, all_of_them = (recon.restore(y, PSF, method=method, noise_sigma=3) for method in ("auto", "deq"))
    assert few.record["cycles"] < all_of_them.record["cycles"] and 0 < few.record["residual"] < 0.01
    assert psnr(few.image, x) > psnr(all_of_them.image, x) - 0.05


def test_sparse_photons_are_written_as_floats_where_the_format_has_them(tmp_path):
    x = discs(96) / 1000
    y = counted(x).astype(np.uint16)
    result = recon.restore(y, output=tmp_path / "out.tif")
    assert says(result, "float32") and psnr(result.image, x) > psnr(y, x) + 12
    assert read_picture(tmp_path / "out.tif").pixels.dtype == np.float32
    assert says(recon.restore(y, output=tmp_path / "other.png"), "Write a .tif")
    assert recon.restore(y, dtype="uint16").image.dtype == np.uint16


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_less_strength_makes_a_counted_volume_only_a_little_noisier():
    x = np.stack([np.roll(discs(32), i // 3, 0) for i in range(12)]) / 4
    y = counted(ndimage.gaussian_filter(x, (1.5, 1, 1)))
    usual, weak = (recon.restore(y, "gaussian:1.5x1x1", noise="poisson", axes="ZYX", strength=s) for s in (1, 0.5))
    assert psnr(weak.image, x) > max(psnr(usual.image, x) - 6, psnr(y, x))


@pytest.mark.slow
def test_an_array_with_alpha_is_restored_as_its_png_is(tmp_path):
    alpha = np.uint8(255 * (np.arange(40) < 25)).repeat(40).reshape(40, 40)
    colours = np.uint8(ndimage.gaussian_filter(255 * photograph(40, True), 1.5, axes=(0, 1)))
    Image.fromarray(rgba := np.dstack([colours, alpha])).save(tmp_path / "in.png")
    result = recon.restore(rgba, PSF).image
    np.testing.assert_array_equal(result, recon.restore(tmp_path / "in.png", PSF).image)
    np.testing.assert_array_equal(result[..., 3], alpha)
    # What is hidden stays, and has no say.
    rgba[25:, :, :3] = rgba[25:, ::-1, :3]
    other = recon.restore(rgba, PSF).image
    np.testing.assert_array_equal(other[25:], rgba[25:])
    assert np.abs(other[:25] - result[:25].astype(int)).max() <= 1


def test_four_noisy_bands_have_no_alpha():
    bands = np.uint8(counted(np.dstack([discs() * 1.3] * 4)).clip(0, 255))
    assert not says(recon.restore(bands, dry_run=True), "opacity")


def test_a_clean_drawing_is_left_as_it_came():
    page, rng = Image.new("L", (192, 192), 230), np.random.default_rng(0)
    for corners in rng.integers(0, 192, (12, 6)).tolist():
        ImageDraw.Draw(page).polygon(corners, None, 30, 3)
    result = recon.restore(y := np.float32(page.reduce(2)) / 255)
    np.testing.assert_array_equal(result.image, y)
    assert says(result, "as it came")
    noisy = rng.normal(y, 0.01)
    assert psnr(recon.restore(noisy).image, y) > psnr(noisy, y) + 1
