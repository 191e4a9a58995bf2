import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage
from skimage import data

import recon
from recon import ReconError
from recon.estimation.noise import Noise, NoiseRequest
from recon.measurement.instruments import instrument_for
from recon.physics import BlurFamily
from tests.scenes import blurred, discs, psnr

SCENES = [ndimage.gaussian_filter(image / 255, width) for image in (data.camera(), data.coins()) for width in (0, 1.5)]
cases = {"scene": st.integers(0, 3), "unit": st.sampled_from([1e-4, 1.0, 4095.0]), "seed": st.integers(0, 99)}


@pytest.mark.slow
@given(sigma=st.floats(0.02, 0.15), **cases)
def test_gaussian_noise_is_recognised_and_measured(sigma, scene, unit, seed):
    noise = NoiseRequest().resolve(unit * np.random.default_rng(seed).normal(SCENES[scene], sigma))
    assert noise.gain is None and noise.sigma == pytest.approx(unit * sigma, rel=0.15)


@pytest.mark.slow
@given(photons=st.floats(5, 300), **cases)
def test_photon_noise_is_recognised_and_measured(photons, scene, unit, seed):
    noise = NoiseRequest().resolve(unit / photons * np.random.default_rng(seed).poisson(photons * SCENES[scene]))
    assert noise.gain == pytest.approx(unit / photons, rel=0.15) and noise.offset < 0.05 * unit


def test_a_camera_offset_and_read_noise_are_modelled():
    rng = np.random.default_rng(0)
    y = rng.normal(500 + 2.1 * rng.poisson(100 * SCENES[1]), 6)
    y[::40, ::40] = np.nan
    noise = NoiseRequest().resolve(y)
    assert noise.gain == pytest.approx(2.1, rel=0.15)
    assert noise.deviation(600) == pytest.approx(Noise(6, 2.1, 500).deviation(600), rel=0.1)
    assert NoiseRequest("poisson", gain=2.1, offset=500).resolve(y).sigma == pytest.approx(6, rel=0.15)
    assert NoiseRequest("poisson", sigma=6).resolve(y).offset == pytest.approx(500, abs=8)


def test_photon_noise_mostly_shows_in_a_few_objects_on_a_wide_background():
    scenes = [blurred(np.pad(discs(48, seed), 60, constant_values=20)) for seed in range(12)]
    rng = np.random.default_rng(0)
    gains = [NoiseRequest().resolve(3.0 * rng.poisson(x)).gain for x in scenes]
    assert sum(gain == pytest.approx(3, rel=0.2) for gain in gains) >= 9
    assert all(NoiseRequest().resolve(rng.normal(x, 5)).gain is None for x in scenes)


def test_an_image_too_small_to_measure_asks_for_the_level():
    with pytest.raises(ReconError, match=r"Give noise.sigma"):
        NoiseRequest().resolve(np.ones((3, 3)))


def correlated(shape, width, seed):
    noise = ndimage.gaussian_filter(np.random.default_rng(seed).standard_normal(shape), width)
    return noise / noise.std()


@pytest.mark.slow
@given(width=st.floats(0.55, 1.1), sigma=st.floats(0.03, 0.1), unit=cases["unit"], seed=cases["seed"])
def test_correlated_noise_is_measured_whole(width, sigma, unit, seed):
    field = correlated(SCENES[1].shape, width, seed)
    noise = NoiseRequest().resolve(unit * (SCENES[1] + sigma * field))
    assert noise.sigma == pytest.approx(unit * sigma, rel=0.2)
    assert noise.describe()["correlation"] == pytest.approx(np.mean(field[1:] * field[:-1]), abs=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("psf", [None, "gaussian:1.5"])
def test_correlated_noise_is_removed_and_not_sharpened(psf):
    x = discs(96)
    y = (blurred(x) if psf else x) + 10 * correlated(x.shape, 0.7, 0)
    best_filter = max(psnr(ndimage.gaussian_filter(y, width), x) for width in np.arange(0, 2, 0.1))
    assert psnr(recon.restore(y, psf).image, x) > best_filter + 1.5


@given(st.sampled_from([0, 0.1, 0.9, 1]), st.integers(0, 99))
def test_noise_that_the_colours_share_is_allowed_for_as_the_brightness_has_it(share, seed):
    rng = np.random.default_rng(seed)
    noise = share**0.5 * rng.normal(size=(1, 1, 96, 96)) + (1 - share) ** 0.5 * rng.normal(size=(1, 3, 96, 96))
    found, _ = instrument_for(BlurFamily("gaussian:1")).noise(100 + noise, NoiseRequest())
    assert found.sigma == pytest.approx(1, rel=0.15) and not found.is_coarse
    assert found.as_white(None).sigma / 3**0.5 == pytest.approx(noise.mean(1).std(), rel=0.2)


@given(st.integers(0, 99))
def test_the_offset_is_not_above_a_thin_dark_line(seed):
    x = np.tile(np.linspace(500, 1000, 128), (128, 1))
    y = 490.0 + np.random.default_rng(seed).poisson(x - 490)
    assert NoiseRequest().resolve(y).offset > 400
    y[60] = 100
    assert NoiseRequest().resolve(y).offset < 160
