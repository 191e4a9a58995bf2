import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

import recon
from recon.restoration.rounding import rounded_keeping_mean
from recon.restoration.spots import lost_light
from tests.scenes import blurred, counted, discs, psnr


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"method": "tv"},
        {"noise": "poisson"},
        {"noise_sigma": 2},
        {"psf": "gaussian:1"},
        {"psf": "gaussian:1", "method": "pnp"},
        {"psf": "gaussian:1", "noise_sigma": 2},
    ],
    ids=str,
)
def test_the_mean_is_kept_at_two_photons_a_pixel(keys):
    x = discs(64) / 25
    y = counted(blurred(x, 1) if "psf" in keys else x)
    image = recon.restore(y, **keys).image
    assert image.mean() == pytest.approx(y.mean(), rel=0.01) and psnr(image, x) > psnr(y, x) + 3


@given(level=st.floats(0.1, 200), spread=st.floats(0.01, 3), seed=st.integers(0, 99))
def test_rounding_keeps_the_mean_and_moves_no_value_by_a_level(level, spread, seed):
    images = level + spread * np.random.default_rng(seed).random((2, 30, 30))
    rounded = rounded_keeping_mean(images, 0, 255)
    assert np.array_equal(rounded, rounded.round()) and np.abs(rounded - images).max() < 1
    assert np.allclose(rounded.mean((1, 2)), images.mean((1, 2)), atol=1e-3)


@pytest.mark.parametrize("keys", [{}, {"noise": "poisson"}], ids=str)
def test_faint_spots_keep_their_light(keys):
    points, places = np.zeros((168, 168)), (slice(12, None, 24),) * 2
    points[places] = 50
    y, aperture = counted(blurred(points) + 2), np.hypot(*(np.indices((11, 11)) - 5)) <= 4.5
    given, kept = (ndimage.correlate(x - 2, aperture)[places].mean() for x in (y, recon.restore(y, **keys).image))
    assert 0.85 < kept / given < 1.05


def test_no_light_is_given_to_noise_to_an_impulse_or_to_a_ridge():
    rng, x = np.random.default_rng(0), np.zeros((96, 96), np.float32)
    x[30] = 12
    y = blurred(x) + rng.normal(size=x.shape).astype(np.float32)
    y[70, 40] = 60
    assert np.abs(lost_light(y, 0.7 * blurred(x))).max() < 0.01
