import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from recon.physics import (
    BandingLevels,
    CameraLevels,
    CorrelatedLevels,
    DevelopedLevels,
    Identity,
    ImpulseLevels,
    ResampledLevels,
    RicianLevels,
    Simulator,
    SpeckleLevels,
    StoredLevels,
)
from tests.problems import images


def noise_of(family, level=0.5, channels=1, seed=0):
    x = torch.full((1, channels, 200, 200), level, dtype=torch.float64)
    measurement = Simulator(Identity(), family)(x, [seed])
    return (measurement.y - x)[0].numpy(), float(measurement.physics.noise_model.sigma)


def correlation(noise, axis):
    return np.mean(noise * np.roll(noise, 1, axis)) / np.mean(noise**2)


@given(width=st.floats(0.7, 1.3), gain=st.sampled_from([0.0, 0.01]), excess=st.sampled_from([0.0, 0.5]))
def test_correlated_noise_has_its_variance_and_correlation(width, gain, excess):
    noise, told = noise_of(CorrelatedLevels(0.03, width, gain, excess))
    assert told == pytest.approx(np.sqrt(0.03**2 + 0.5 * gain * (1 + excess)))
    assert noise.std() == pytest.approx(told, rel=0.05) and abs(noise.mean()) < 0.1 * told
    assert correlation(noise, 1) == pytest.approx(np.exp(-1 / (4 * width**2)), abs=0.04)


@given(seed=st.integers(0, 999), channels=st.sampled_from([1, 3]), demosaiced=st.sampled_from([0.0, 1.0]))
def test_resampled_noise_has_its_variance_and_no_bias(seed, channels, demosaiced):
    noise, told = noise_of(ResampledLevels(0.03, 0.01, demosaiced), channels=channels, seed=seed)
    assert noise.std() == pytest.approx(told, rel=0.03) and abs(noise.mean()) < 0.06 * told
    assert not demosaiced or 0.1 < correlation(noise, 1) < 0.9


def test_noise_may_be_correlated_along_rows_alone():
    noise, _ = noise_of(CorrelatedLevels(0.03, 1.0, along_rows=1.0))
    assert abs(correlation(noise, 1)) < 0.03 and correlation(noise, 2) > 0.7


@pytest.mark.parametrize(("direction", "along"), [("rows", 2), ("columns", 1)])
def test_bands_run_in_their_direction(direction, along):
    noise, _ = noise_of(BandingLevels(0.04, 0.5, direction))
    assert noise.mean(along).std() == pytest.approx(0.02, rel=0.2) and noise.mean(3 - along).std() < 0.004


def test_camera_noise_is_rounded_coloured_and_stronger_in_the_shadows():
    family = CameraLevels(0.02, colour=1.0, shadows=0.5, jpeg=0.0)
    (bright, _), (dark, _) = (noise_of(family, level, 3) for level in (0.6, 0.2))
    assert np.allclose(255 * (bright + 0.6), np.rint(255 * (bright + 0.6))) and dark.std() > 1.3 * bright.std()
    assert correlation(bright[:1] - bright[2:], 1) > correlation(bright.mean(0, keepdims=True), 1) > 0.3
    compressed, _ = noise_of(CameraLevels(0.02, colour=1.0, shadows=0.5, jpeg=1.0, quality=50), 0.6, 3)
    assert np.diff(compressed).std() < 0.9 * np.diff(bright).std()


@pytest.mark.parametrize("seed", range(4))
def test_developed_noise_has_its_variance_and_is_strongest_in_the_shadows(seed):
    x = torch.full((1, 3, 96, 96), 0.95, dtype=torch.float64)
    x[..., :48] = 0.15
    noise = (Simulator(Identity(), DevelopedLevels(0.02, jpeg=0.0))(x, [seed]).y - x)[0].numpy()
    assert noise.std() == pytest.approx(0.02, rel=0.03) and abs(noise.mean()) < 0.003
    assert correlation(noise[:1] - noise[2:], 1) > 0.4
    assert noise[..., :44].std() > noise[..., 52:].std()


@given(jpeg=st.sampled_from([0.0, 1.0]), error=st.sampled_from([0.0, 0.2]), seed=st.integers(0, 99))
def test_a_method_is_told_all_the_error_of_a_stored_picture(jpeg, error, seed):
    x = images(24, 1)
    y, physics, _ = Simulator(Identity(), StoredLevels(0.002, error, jpeg=jpeg))(x, [seed])
    assert float(physics.noise_model.sigma) == pytest.approx(float((y - x).square().mean().sqrt()), rel=1e-3)
    assert (255 * y - (255 * y).round()).abs().max() < 1e-3


def test_rician_noise_has_scipys_moments():
    noise, _ = noise_of(RicianLevels(0.2), 0.1)
    assert (noise.mean() + 0.1, noise.var()) == pytest.approx(stats.rice.stats(0.5, scale=0.2), rel=0.02)


@given(looks=st.integers(1, 6), width=st.sampled_from([0.0, 0.8]), shown=st.sampled_from([(0, 0), (1, 0), (0, 40)]))
def test_speckle_keeps_the_mean_and_has_the_level_that_it_states(looks, width, shown):
    noise, told = noise_of(SpeckleLevels(looks, width, *shown))
    assert noise.std() == pytest.approx(told, rel=0.06) and abs(noise.mean()) < 0.05 * told
    assert any(shown) or told == pytest.approx(0.5 / looks**0.5)


def test_impulses_have_their_share():
    noise, _ = noise_of(ImpulseLevels(0.01, 0.05, random=0.0))
    assert np.mean(np.abs(noise) > 0.3) == pytest.approx(0.05, rel=0.1)
