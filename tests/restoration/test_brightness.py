import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import recon
from recon.restoration.rounding import rounded_keeping_mean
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
