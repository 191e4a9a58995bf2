import numpy as np
import pytest
import tifffile
from hypothesis import example, given
from hypothesis import strategies as st
from PIL import ExifTags, Image, ImageDraw
from scipy import ndimage
from skimage import color, data

import recon
from recon.estimation.counts import rounding_deviation
from recon.estimation.mosaic import is_mosaic
from recon.estimation.outliers import lit_neighbours, outlying_points
from recon.estimation.stopband import stopband_deviation
from recon.measurement.findings.saturation import clipping_level
from recon.measurement.findings.zero_fill import filled_border
from recon.measurement.layout import layout_for
from recon.measurement.transfer import Transfer
from recon.physics.operators.kernels import gaussian, pulse
from recon.physics.operators.psf import Psf
from tests.problems import photograph
from tests.scenes import PSF, QUICK, blurred, counted, discs, psnr, stars

seeds, units = st.integers(0, 999), st.sampled_from([1e-3, 1.0, 37.0])


def found(image, psf=None, **keys):
    return recon.restore(image, psf, dry_run=True, **keys).record["findings"]


@given(seed=seeds, unit=units, has_halo=st.booleans())
def test_just_the_hot_pixels_are_found_among_stars(seed, unit, has_halo):
    y = counted(blurred(discs(64, seed)) + stars(1.5, seed=seed, count=3), seed)
    hot = np.zeros(y.shape, bool)
    hot[[0, 20, 20, 41, 63], [7, 30, 31, 50, 63]] = True
    y[hot] = 20_000
    assert np.array_equal(outlying_points(unit * y, 4 * has_halo), hot)


def test_a_dead_pixel_is_found():
    y = counted(blurred(discs())) + 200
    y[10, 12] = 0
    assert np.argwhere(outlying_points(y, 4)).tolist() == [[10, 12]]


@given(seed=seeds, width=st.floats(0.45, 2.0), sky=st.sampled_from([0.0, 0.01, 5.0, 100.0]), nebula=st.booleans())
@example(seed=50, width=1.0, sky=0.0, nebula=True)
def test_nothing_is_found_in_stars_or_beads(seed, width, sky, nebula):
    y = counted(sky + stars(width, seed=seed) + nebula * blurred(discs(64, seed, 0.0), 3), seed)
    assert not outlying_points(y).any() and not outlying_points(y, lit_neighbours(gaussian(width))).any()
    assert filled_border(y[None]) is None and clipping_level(y) is None and not is_mosaic(y)


def test_nothing_is_found_in_points_text_or_photographs():
    page, points = Image.new("L", (160, 64), 230), np.zeros((64, 64))
    ImageDraw.Draw(page).text((2, 20), "i.e. 1.5 mm: fine; thin", 20)
    points[[5, 20, 40], [9, 50, 33]] = [300, 2000, 90]
    noisy = [np.random.default_rng(0).normal(image, 2) for image in (np.asarray(page), points)]
    for image in (*noisy, data.camera(), data.astronaut(), data.hubble_deep_field()[:400, :400], data.text()):
        assert found(image, noise_sigma=2) == {}


@given(seed=seeds, width=st.sampled_from([0, 1.5]))
def test_a_truly_black_background_is_no_border(seed, width):
    x = np.pad(discs(64, seed, 0.0), 4)
    assert filled_border(counted(blurred(x, width), seed)[None]) is None


def test_hot_pixels_and_a_mask_are_one_idea():
    x = discs()
    y = counted(blurred(x))
    good = np.random.default_rng(1).random(y.shape) > 0.003
    hot = np.where(good, y, 4000)
    cured, masked = recon.restore(hot, PSF, **QUICK), recon.restore(hot, PSF, physics_mask=good, **QUICK)
    assert np.array_equal(cured.image, masked.image) and psnr(cured.image, x) > psnr(y, x) + 1
    assert f"{(~good).sum()} pixels were hot" in cured.notes[0] and found(hot, PSF, bad_pixels=False) == {}


@pytest.mark.parametrize("order", [0, 1])
def test_a_zero_filled_border_stays_zero_and_does_not_ring(order):
    x = discs(ground=120.0)
    field = ndimage.rotate(np.ones(x.shape), 12, reshape=False, order=order, mode="grid-constant")
    y, inside = counted(blurred(x)) * field, field > 0.999
    result = recon.restore(y, PSF, **QUICK)
    assert not result.image[field == 0].any() and psnr(result.image[inside], x[inside]) > psnr(y[inside], x[inside]) + 1
    assert "zero_fill" in result.record["findings"] and "zero_fill" not in found(y, PSF, zero_fill=False)


def test_a_dropped_frame_changes_no_other():
    y = counted(np.stack([blurred(discs(40))] * 4)) + 100
    y[2] = 0
    keys = {"axes": "TYX", "neighbours": False, "precision": "float32"}  # bfloat16 would round by more than is allowed
    result, others = (recon.restore(frames, **keys) for frames in (y, y[[0, 1, 3]]))
    assert np.abs(result.image[[0, 1, 3]] - others.image).max() < 0.01 and not result.image[2].any()
    assert list(result.record["findings"]) == ["dropped"]


@pytest.mark.slow
def test_clipped_spots_rise_above_their_bound_without_rings():
    x = np.full((40, 40), 100.0)
    x[18:22, 18:22] = 20_000
    y = counted(blurred(x)).clip(0, 4095).astype(np.uint16)
    result = recon.restore(y, PSF)
    assert "saturation" in result.record["findings"] and psnr(result.image, x) > psnr(y, x) + 5
    assert result.image[19:21, 19:21].min() > 0.8 * result.image.max() > 8000
    assert found(y, PSF, saturation=False) == {} and "saturation" in found(y, saturation=4000)


def test_a_result_never_falls_short_of_a_clipped_value():
    x = np.full((40, 40), 50.0)
    x[10:30, 10:30] = 500
    result = recon.restore(counted(x).clip(0, 300), saturation=300, noise_gain=1, **QUICK)
    assert result.image[12:28, 12:28].min() > 270


@pytest.mark.parametrize("shape", [(48, 48), (47, 45)])
def test_a_mosaic_keeps_its_colours(shape):
    x = (np.tile([[0.4, 1.0], [1.0, 1.5]], (24, 24)) * blurred(discs(), 1))[: shape[0], : shape[1]]
    y = counted(x)
    result = recon.restore(y)
    assert "mosaic" in result.record["findings"] and psnr(result.image, x) > psnr(y, x) + 1
    assert found(y, mosaic=False) == {}


@given(shape=st.tuples(st.integers(1, 3), st.integers(2, 9), st.integers(2, 9)), axes=st.sampled_from(["TYX", "CYX"]))
def test_a_mosaic_is_taken_apart_and_put_together(shape, axes):
    pixels = np.arange(np.prod(shape)).reshape(shape)
    layout, _ = layout_for(pixels, axes, None, mosaic=True)
    assert np.array_equal(layout.arrange(pixels)[0, 1, 0, :, 0], pixels[0, ::2, 1])
    assert np.array_equal(layout.restore_order(layout.arrange(pixels)), pixels)


@given(value=st.floats(-0.2, 1.5), curve=st.sampled_from(["srgb", 2.2]))
def test_transfer_curves_are_undone(value, curve):
    transfer = Transfer(curve, 255)
    assert transfer.from_light(transfer.to_light(np.array(255 * value))) == pytest.approx(255 * value, abs=1e-3)


def test_srgb_is_that_of_scikit_image():
    greys = np.linspace(0, 1, 50)
    assert np.allclose(Transfer("srgb", 1).to_light(greys), color.rgb2xyz(np.tile(greys[:, None], 3))[:, 1], atol=1e-5)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The result rings")
def test_a_cameras_file_is_deblurred_in_linear_light(tmp_path):
    curve, light = Transfer("srgb", 255), discs(ground=3.0)
    x, y = curve.from_light(light), np.random.default_rng(0).normal(curve.from_light(blurred(light)), 1)
    exif = Image.Exif()
    exif[ExifTags.Base.Model] = "A camera"
    for name, options in (("camera", {"exif": exif}), ("plain", {})):
        Image.fromarray(np.uint8(y.round())).save(tmp_path / f"{name}.jpg", quality=100, **options)
    camera, plain = (recon.restore(tmp_path / f"{name}.jpg", PSF, **QUICK) for name in ("camera", "plain"))
    assert (camera.record["transfer"], plain.record["transfer"]) == ("srgb", "linear")
    assert psnr(camera.image, x) > psnr(plain.image, x) + 1


@given(seed=seeds, offset=st.sampled_from([0, 110, 2000]), neighbour=st.booleans())
def test_a_raw_bead_becomes_its_psf(seed, offset, neighbour):
    psf = np.pad(gaussian(1.5), 10)
    bead = 12_000 * (psf + 0.7 * neighbour * np.roll(psf, (9, -9), (0, 1)))
    kernel, notes = Psf.read(np.random.default_rng(seed).normal(offset + counted(bead, seed), 3)).kernel()
    assert np.abs(kernel - psf).sum() < 0.12 and "background" in notes[0] and ("another bead" in notes[0]) == neighbour


def test_a_psf_that_needs_no_cleaning_gets_none():
    lobes = np.pad(gaussian(1.0), 12)
    radius = np.hypot(*(np.indices((33, 33)) - 16)) + 1e-9
    for psf in (
        gaussian(5)[8:-8, 8:-8],
        np.ones((11, 11)),
        np.roll(lobes, 7, 0) + np.roll(lobes, -7, 0),
        np.sinc(radius / 3) ** 2,
    ):
        assert np.allclose(Psf.read(psf).kernel().weights, psf / psf.sum())


@given(width=st.floats(1.5, 3), ratio=st.floats(0.3, 2.5), even=st.booleans())
def test_a_resampled_gaussian_is_the_gaussian_of_that_width(width, ratio, even):
    fine = np.pad(gaussian(width / ratio), (int(even), 0))
    kernel = Psf.read(fine).kernel(ratios=(1, ratio, ratio)).weights
    places, profile = np.arange(len(kernel)) - len(kernel) // 2, kernel.sum(1)
    assert kernel.sum() == pytest.approx(1) and abs(places @ profile) < 0.06
    assert np.sqrt(places**2 @ profile) == pytest.approx(width, rel=0.08)


def save(path, array, axes, pixel, step=0.3):
    metadata = {"axes": axes, "unit": "um", "spacing": step}
    tifffile.imwrite(path, array.astype(np.float32), imagej=True, resolution=(1 / pixel,) * 2, metadata=metadata)
    return path


@pytest.mark.slow
def test_a_psf_is_brought_to_the_images_pixel_size(tmp_path):
    x = discs()
    image, psf = (
        save(tmp_path / "a.tif", counted(blurred(x)), "YX", 0.1),
        save(tmp_path / "p.tif", gaussian(3), "YX", 0.05),
    )
    resampled, right = (recon.restore(image, kernel, **QUICK) for kernel in (psf, PSF))
    assert psnr(resampled.image, x) > psnr(right.image, x) - 0.3 and "resampled" in resampled.notes[0]
    assert np.array_equal(
        recon.restore(image, gaussian(3), psf_sampling=0.5, **QUICK).image.round(), resampled.image.round()
    )
    assert found(image, psf, psf_sampling=False) == {}


def test_each_channel_may_have_its_own_3d_psf(tmp_path):
    psfs = [ndimage.gaussian_filter(np.pad([[[1.0]]], ((2, 2), (3, 3), (3, 3))), width) for width in (0.6, 1.0)]
    y = np.stack([counted(ndimage.convolve(np.stack([discs(20)] * 6), psf)) for psf in psfs], 1)
    keys = {"method": "richardson_lucy", "method_steps": 5, "noise_gain": 1}
    both = recon.restore(
        save(tmp_path / "a.tif", y, "ZCYX", 0.1), save(tmp_path / "p.tif", np.stack(psfs, 1), "ZCYX", 0.1), **keys
    )
    for channel, psf in enumerate(psfs):
        assert np.allclose(both.image[:, channel], recon.restore(y[:, channel], psf, **keys).image, rtol=1e-3)


@pytest.mark.slow
def test_channels_get_one_method():
    x = blurred(200 * photograph(96))
    bands = np.stack([counted(x), np.random.default_rng(0).normal(x, 5)])
    assert recon.restore(bands, PSF, axes="CYX", dry_run=True).record["method"] == "deq"


def test_a_sinogram_may_have_missing_values():
    import deepinv
    import torch

    x = photograph(32)
    sinogram = deepinv.physics.Tomography(20, 32, normalize=False).A(torch.tensor(x).float()[None, None])[0, 0].numpy()
    sinogram[20, ::2] = np.nan
    result = recon.restore(sinogram, physics="tomography", noise_sigma=0.1, method="tv", method_weight=10)
    assert psnr(result.image, x) > 22 and "treated as missing" in result.notes[0]


@given(sigma=st.floats(0.05, 1), seed=seeds)
def test_noise_is_measured_where_a_pulse_lets_nothing_through(sigma, seed):
    rng = np.random.default_rng(seed)
    y = 125 + ndimage.convolve(rng.normal(0, 2, (96, 96)), pulse()) + rng.normal(0, sigma, (96, 96))
    assert stopband_deviation(y, pulse()) == pytest.approx(sigma, rel=0.15)


def test_a_vivid_photograph_is_one_colour_image_and_stains_are_not():
    grey, ramp = photograph(96), np.linspace(0, 1.5, 96)[:, None]
    vivid = np.dstack([grey + ramp, grey + ramp[::-1], 0.6 * grey])
    stains = np.dstack([blurred(discs(96, seed)) for seed in range(3)])
    assert [layout_for(image, "YXS", None)[0].counts for image in (vivid, stains)] == [(1, 1, 3), (3, 1, 1)]


@given(unit=st.sampled_from([1, 257, 1 / 255]), offset=st.sampled_from([0, 1000]))
def test_the_noise_is_never_taken_for_less_than_the_rounding(unit, offset):
    levels = np.rint(blurred(255 * photograph(96), 4))
    pixels = np.uint16(unit * levels + offset) if unit >= 1 else np.float32(unit * (levels + offset))
    assert rounding_deviation(pixels[None], pixels.dtype) == pytest.approx(unit / 12**0.5, rel=1e-3)
    noise = recon.restore(pixels, noise="gaussian", dry_run=True).record["noise"]
    assert noise["sigma"] >= 0.999 * unit / 12**0.5


def test_floats_and_the_few_tones_of_a_drawing_show_no_rounding():
    assert rounding_deviation(photograph(48)[None], np.dtype(float)) == 0
    assert rounding_deviation(255 * np.eye(9)[None], np.dtype(np.uint8)) == 1 / 12**0.5
