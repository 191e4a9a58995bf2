"""What an instrument adds to a scene, and the scenes that look like it."""

from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest
import tifffile
from astropy.io import fits
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage, stats

import recon
from recon.estimation.outliers import lit_neighbours, outlying_columns, outlying_points
from recon.estimation.rician import rician_mean, rician_signal
from recon.estimation.scan_lines import odd_row_shift
from recon.files import read_picture, write_picture
from recon.measurement.base import Validity
from recon.measurement.findings.no_data import fill_values
from recon.physics.offsets import column_offsets, interference
from tests.problems import photograph
from tests.scenes import PSF, QUICK, blurred, counted, discs, psnr, stars

seeds, units = st.integers(0, 999), st.sampled_from([1e-3, 1.0, 37.0])
SCENE = 200 * photograph(96).astype(np.float64) + 20
ROWS, COLUMNS = np.indices(SCENE.shape)


def noisy(x, sigma=3.0, seed=0):
    return np.random.default_rng(seed).normal(x, sigma).astype(np.float32)


def codes(image, psf=None, **keys):
    return [note.code for note in recon.restore(image, psf, dry_run=True, **{"noise_sigma": 3} | keys).notes]


def page(size=11):
    sheet = Image.new("L", (128, 128), 230)
    for top in range(0, 128, size + 3):
        ImageDraw.Draw(sheet).text((-top / 9, top), "a lens and a pixel, in focus", 20, ImageFont.load_default(size))
    return np.asarray(sheet, np.float64)


@given(seed=seeds, unit=units, share=st.floats(0.005, 0.08), sigma=st.sampled_from([1.0, 5.0, 15.0]))
def test_impulses_are_found_in_any_noise(seed, unit, share, sigma):
    draw, x = np.random.default_rng(seed + 1).random(SCENE.shape), blurred(SCENE)
    y = np.where(draw < share / 2, -50, np.where(draw > 1 - share / 2, 320, noisy(x, sigma, seed)))
    found, true = outlying_points(unit * y), np.abs(draw - 0.5) > (1 - share) / 2
    assert found[true].mean() > 0.97 and found[~true].mean() < 0.003


@given(seed=seeds, unit=units, sigma=st.sampled_from([1.0, 8.0]), lit=st.sampled_from([0, 4]))
def test_hot_dead_and_half_hot_columns_are_found(seed, unit, sigma, lit):
    y = noisy(blurred(SCENE), sigma, seed)
    y[:, 20], y[:, 51] = y[:, 20] + 150, 0
    y[40:, 70] += 150
    assert np.flatnonzero(outlying_columns(unit * y, lit)).tolist() == [20, 51, 70]


def test_a_stuck_column_is_found_though_it_is_within_the_noise():
    y = counted(np.full((64, 64), 5.0))
    y[:, 9] = 6
    assert np.flatnonzero(outlying_columns(y)).tolist() == [9]


@given(seed=seeds, unit=units, size=st.floats(2, 10))
def test_columns_offsets_are_recovered(seed, unit, size):
    offsets = np.random.default_rng(seed + 1).normal(0, size, len(SCENE))
    found = column_offsets(unit * (noisy(blurred(SCENE), 2, seed) + offsets)) / unit
    assert np.diff(found - offsets).std() < 0.25 * np.diff(offsets).std()


@given(seed=seeds, down=st.floats(-0.4, 0.4), across=st.floats(0.18, 0.45), phase=st.floats(0, 6))
def test_a_sinusoid_is_recovered(seed, down, across, phase):
    wave = 12 * np.sin(2 * np.pi * (down * ROWS + across * COLUMNS) + phase)
    assert (interference(noisy(blurred(SCENE) + wave, 3, seed)) - wave).std() < 0.15 * wave.std()


@given(seed=seeds, unit=units, height=st.floats(0.3, 1.0), crossed=st.booleans())
def test_fringes_and_lattices_are_the_scene_though_noise_hides_them(seed, unit, height, crossed):
    scene = 100 + 20 * height * (np.sin(0.7 * COLUMNS + 0.2 * ROWS) + crossed * np.sin(0.3 * COLUMNS - 0.9 * ROWS))
    assert interference(unit * noisy(scene, 10, seed)) is None


@given(seed=seeds, shift=st.floats(0.6, 4), sign=st.sampled_from([-1, 1]))
def test_the_odd_rows_shift_is_measured(seed, shift, sign):
    y = blurred(SCENE, 1)
    y[1::2] = ndimage.shift(y[1::2], (0, sign * shift), mode="nearest")
    assert odd_row_shift(noisy(y, 3, seed)[None, None]) == pytest.approx(sign * shift, abs=0.15)


@given(seed=seeds)
def test_rows_that_oppose_their_neighbours_are_not_shifted(seed):
    ringing = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=SCENE.shape), (2, 0.5)) * (-1) ** ROWS
    assert odd_row_shift((blurred(SCENE, 4) + 8 * ringing)[None, None]) == 0


@pytest.mark.parametrize(
    "scene",
    [
        SCENE + 30 * np.sin(COLUMNS) * (ROWS < 40),
        120 + 100 * np.sin(0.7 * COLUMNS + 0.2 * ROWS),
        SCENE * (1 + 0.3 * np.sign(np.sin(0.5 * COLUMNS))),
        230.0 - 200 * ((ROWS % 12 == 5) | (COLUMNS % 12 == 5)),
        np.repeat(np.random.default_rng(0).choice([20.0, 230.0], (1, 48)), 2, 1).repeat(96, 0),
        page(),
        page(20),
        10 + stars(0.7, 96, count=30) / 20,
    ],
    ids=["a fence", "fringes", "shadows", "graph paper", "a bar code", "text", "large text", "stars"],
)
@pytest.mark.parametrize("sigma", [0, 3, 15])
def test_a_scenes_own_stripes_and_points_are_left(scene, sigma):
    assert not {"stripes", "interference", "bad_lines", "bad_pixels", "scan_shift"} & set(codes(noisy(scene, sigma)))


@pytest.mark.parametrize("size", range(9, 20, 2))
@pytest.mark.parametrize("width", [3, 5, 7])
def test_lines_of_blurred_text_are_no_offsets_and_hide_none(size, width):
    y = noisy(ndimage.uniform_filter(page(size)[:, :80], width), 0.2).T
    assert column_offsets(y, is_blurred=True) is None
    assert column_offsets(y + np.random.default_rng(1).normal(0, 8, 128), is_blurred=True) is not None


def test_the_paper_between_two_strokes_is_no_stuck_line():
    y = np.full((96, 96), 230.0)
    for top in (12, 48, 84):
        y[top : top + 12, [38, 39, 41, 42]] = np.random.default_rng(top).uniform(20, 120, (12, 4))
    assert not outlying_columns(noisy(y, 0.2)).any()


def _spoilt(fault, y):
    rng, y = np.random.default_rng(1), y.copy()
    if fault == "bad_pixels":
        y[rng.random(y.shape) < 0.02] = 400
    if fault == "bad_lines":
        y[30], y[:, 60] = 0, 400
    if fault == "scan_shift":
        y[1::2] = np.roll(y[1::2], 3, 1)
    if fault == "stripes":
        y += rng.normal(0, 8, (len(y), 1))
    return y + 15 * np.sin(0.9 * ROWS + 0.5 * COLUMNS) * (fault == "interference")


@pytest.mark.parametrize("psf", [None, PSF])
@pytest.mark.parametrize(
    ("fault", "key"),
    [
        ("bad_pixels", "bad_pixels"),
        ("bad_lines", "bad_pixels"),
        ("stripes", "stripes"),
        ("interference", "stripes"),
        ("scan_shift", "scan_shift"),
    ],
)
def test_each_fault_is_mended_told_and_mapped_and_has_a_key(fault, key, psf):
    x = SCENE if psf else blurred(SCENE, 0.8)
    y, keys = noisy(blurred(x) if psf else x), {"method": "general", "noise_sigma": 3}
    spoilt = _spoilt(fault, y)
    result, sound = recon.restore(spoilt, psf, fault_maps=True, **keys), recon.restore(y, psf, **keys)
    assert psnr(result.image, x) > psnr(sound.image, x) - (6 if fault == "stripes" else 3) and [
        note.code for note in result.notes
    ] == [fault]
    left = np.where(result.maps["masked"], 0, spoilt - result.maps["subtracted"] - y)
    assert left.std() < 0.35 * (spoilt - y).std() and fault not in codes(spoilt, psf, **{key: False})


@pytest.mark.parametrize("psf", [None, PSF])
def test_a_bright_object_spoils_nothing_around_it_and_keeps_its_light(psf):
    x = discs(64)
    lit, near = x.copy(), np.s_[22:42, 22:42]
    lit[31:33, 31:33] = 200_000
    far = np.ones(x.shape, bool)
    far[near] = False
    with_it, without = (recon.restore(counted(blurred(a) if psf else a), psf) for a in (lit, x))
    assert psnr(with_it.image[far], x[far]) > psnr(without.image[far], x[far]) - 1
    assert with_it.image[near].sum() == pytest.approx(lit[near].sum(), rel=0.02) and with_it.image.min() > -5
    assert "bright_objects" in with_it.record["findings"]
    assert "bright_objects" not in codes(lit, psf, bright_objects=False)


@given(fill=st.sampled_from([-9999.0, -32768.0, 1e20, float(np.finfo("f4").min)]), photons=st.sampled_from([3, 300]))
def test_a_fill_value_is_told_from_the_data(fill, photons):
    y = counted(SCENE / 220 * photons)
    assert fill_values(y) == [] and fill_values(np.where(ROWS + COLUMNS < 30, fill, y)) == [pytest.approx(fill)]


def _with_a_fill_tag(path, pixels):
    if path.suffix == ".tif":
        tifffile.imwrite(path, pixels, extratags=[(42113, "s", 0, "7", True)])
    elif path.suffix == ".fits":
        fits.PrimaryHDU(pixels, fits.Header({"BLANK": 7 - 2**15})).writeto(path)
    else:
        with h5py.File(path, "w") as file:
            file.create_dataset("image", data=pixels).attrs["_FillValue"] = [7]
    return path


@pytest.mark.parametrize("ending", [".tif", ".fits", ".h5"])
def test_a_tagged_fill_value_is_left_out_and_kept_with_its_tag(tmp_path, ending):
    hole, x = ROWS + COLUMNS < 30, SCENE + 100
    source = _with_a_fill_tag(tmp_path / f"a{ending}", np.where(hole, 7, noisy(blurred(x))).astype(np.uint16))
    result = recon.restore(source, PSF, output=tmp_path / f"b{ending}", **QUICK)
    assert (result.image[hole] == 7).all() and np.abs(result.image - x)[~hole & (ROWS + COLUMNS < 34)].max() < 25
    assert read_picture(tmp_path / f"b{ending}").metadata.no_data == 7
    assert "no_data" not in codes(source, no_data=False)


def test_a_format_without_that_tag_names_the_loss(tmp_path):
    picture = read_picture(_with_a_fill_tag(tmp_path / "a.tif", SCENE.astype(np.uint16)))
    write_picture(tmp_path / "b.tif", replace(picture, header={}))
    assert read_picture(tmp_path / "b.tif").metadata.no_data == 7
    assert "fill value" in " ".join(recon.restore(tmp_path / "a.tif", method="none", output=tmp_path / "b.png").notes)


def test_the_maps_are_written_with_their_signs_and_on_the_results_grid(tmp_path):
    y = np.uint8(_spoilt("stripes", noisy(blurred(SCENE))).clip(0, 255))
    keys = {"physics": "downsampling", "physics_factor": 2, "output": tmp_path / "a.png"}
    result = recon.restore(y, fault_maps=True, **keys, **QUICK)
    subtracted = tifffile.imread(tmp_path / "a.subtracted.tif")
    assert np.array_equal(subtracted, result.maps["subtracted"]) and subtracted.min() < -10
    assert tifffile.imread(tmp_path / "a.masked.tif").shape == result.image.shape == (192, 192)


@pytest.mark.slow
def test_a_streamed_stack_has_each_frames_own_faults(cli):
    y = np.stack([noisy(blurred(SCENE), seed=seed) for seed in range(6)])
    y[4], y[1, 50, 50] = _spoilt("stripes", y[4]), 3000
    with h5py.File("a.h5", "w") as file:
        file["image"] = y
    cli("restore a.h5 b.h5 fault_maps=true method=tv method.weight=4 axes=TYX tile=48")
    masked, subtracted = (read_picture(f"b.{name}.h5").pixels for name in ("masked", "subtracted"))
    assert '"pieces"' in Path("b.json").read_text()
    assert np.argwhere(masked == Validity.MISSING).tolist() == [[1, 50, 50]]
    assert np.flatnonzero(subtracted.any((1, 2))).tolist() == [4]


@given(signal=st.floats(0, 50), sigma=st.floats(0.5, 5))
def test_the_rician_mean_is_scipys_and_is_undone(signal, sigma):
    mean = rician_mean(signal, sigma)
    assert signal / sigma > 30 or mean == pytest.approx(stats.rice.mean(signal / sigma, scale=sigma), rel=1e-5)
    assert rician_signal(np.array([mean]), sigma)[0] == pytest.approx(signal, abs=0.05 * sigma)


def test_air_in_a_magnitude_comes_back_near_zero():
    x = np.pad(discs(48, ground=60.0), 24)
    y = np.hypot(noisy(x, 15), noisy(0 * x, 15, 1))
    result = recon.restore(y, noise="rician")
    assert result.image[:16].mean() < 0.3 * y[:16].mean() and psnr(result.image, x) > psnr(y, x) + 8
    assert result.record["noise"]["sigma"] == pytest.approx(15, rel=0.1)


@pytest.mark.slow
def test_speckle_is_not_taken_for_white_noise():
    x, rng = blurred(SCENE), np.random.default_rng(0)
    field = ndimage.gaussian_filter(rng.normal(size=(2, *x.shape)), 0.8, axes=(1, 2))
    y = np.float32(x * (field**2).mean(0) / np.mean(field**2))
    best = max(psnr(blurred(y, width), x) for width in (2, 3, 4, 5, 6))
    found, white = (psnr(recon.restore(y, method=method).image, x) for method in ("auto", "denoiser"))
    assert found > white + 6 and found > best - 2  # on so soft a scene the best filter still wins


@pytest.mark.slow
def test_a_still_movie_gains_from_all_its_frames_and_keeps_a_flash():
    x = np.stack([blurred(discs(), 1) / 20] * 32)
    x[20, 10:14, 30:34] += 25
    y = counted(x)
    long, short = (recon.restore(y[:count], axes="TYX").image for count in (32, 4))
    assert psnr(long[:4], x[:4]) > psnr(short, x[:4]) + 2
    flash = (long - x[0])[:, 10:14, 30:34].mean((1, 2))
    assert flash[20] > 0.75 * 25 and np.abs(flash[:16]).max() < 1


def test_unrelated_noisy_frames_are_not_alike():
    frames = np.stack([noisy(blurred(discs(48, seed)), 120, seed) for seed in range(8)])
    assert "neighbours" not in [note.code for note in recon.restore(frames, axes="TYX", dry_run=True).notes]


@pytest.mark.slow
def test_blobs_that_are_too_sharp_for_the_psf_leave_no_ring_below_the_sky():
    y = noisy(blurred(100 + stars(0.6, 96, count=25), 1), 2)
    y[20:22, 70:72] += [[200, 300], [260, 380]]
    y[60:62, 15:17] += [[500, 300], [450, 280]]
    result, plain = (recon.restore(y, "gaussian:1", bright_objects=key) for key in ("auto", False))
    assert plain.image.min() < 0 and result.image.min() > 50 and "rings" in result.record["findings"]
    assert (result.image - 100).sum() == pytest.approx((y - 100).sum(), rel=0.05)


@pytest.mark.parametrize("zoom", [3, 4])
def test_the_noise_of_an_enlarged_image_is_removed(zoom):
    x, y = (ndimage.zoom(a, zoom, order=3) for a in (SCENE[::2, ::2], noisy(SCENE[::2, ::2], 18)))
    assert psnr(recon.restore(y).image, x) > max(psnr(blurred(y, width), x) for width in (1, 2, 3, 4))
    assert psnr(recon.restore(x).image, x) > 40


@given(seed=seeds, gap=st.integers(2, 4), is_upright=st.booleans())
def test_a_pair_of_thin_lines_is_no_track(seed, gap, is_upright):
    scene, psf = np.full((48, 48), 200.0), np.array([[0.26, 0.44, 0.03], [0.44, 1, 0.04], [0.03, 0.04, 0.01]])
    scene[[20, 20 + gap], 8:40] += 2000
    y = noisy(ndimage.convolve(scene.T if is_upright else scene, psf / psf.sum()), 3, seed)
    assert not outlying_points(y, lit_neighbours(psf)).any()


@pytest.mark.parametrize("psf", [None, PSF])
@pytest.mark.parametrize("line", [np.s_[50], np.s_[:, 30:32]])
def test_a_line_of_zeros_is_filled_in_and_is_no_border(line, psf):
    y = noisy(blurred(SCENE))
    y[line] = 0
    assert codes(y, psf) == ["bad_lines"]
